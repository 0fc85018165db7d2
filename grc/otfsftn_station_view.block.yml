# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_station_view
label: Station View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: title, label: Title (fixed), dtype: string, default: Station}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: status, domain: message}

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.station_view(${title})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "title", ${title})

documentation: |-
  The rates that a Station receives and sends, over the last 30 seconds of signal, from its status port. Below them stand the link's state, the SNR and the rate of each direction, the wait in the queue, and the counts of dropped packets and late bursts if there were any.

  "in" is what this station has delivered, and "out" what it has sent. The SNR of "out" is the one that the peer reports.

  While the link is not up, the state is red, and the station's advice shows when the mouse rests on the view.

file_format: 1
