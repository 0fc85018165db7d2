# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_mode_view
label: Mode View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: plan, domain: message}

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.mode_view()
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  The power and the bits that the plan in use gives each mode, from the plan port of the Frame Decoder or the Receiver.

  The modes with the most bits come first. The power is in dB from the median of the modes in use, and modes without power are left blank. Both are flat in open loop. The modes of the fast precoder are time-frequency cells.

file_format: 1
