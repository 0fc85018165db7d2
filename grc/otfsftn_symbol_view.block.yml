# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_symbol_view
label: Symbol View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: symbols, domain: message}

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.symbol_view()
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  The equalised symbols of the latest frame, from the symbols port of the Frame Decoder or the Receiver.

  A frame that failed its check is drawn in red. After two seconds without a frame the picture is veiled, where the stock Constellation Sink would go on showing it.

file_format: 1
