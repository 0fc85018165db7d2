# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_mode_view
label: Mode View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- id: order
  label: Order
  dtype: enum
  default: sorted
  options: [sorted, plan]
  option_labels: [Sorted, As in the plan]
  hide: part
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: plan, domain: message}

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.mode_view('${order}')
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  The power and the bits that the plan in use gives each mode, from the plan port of the Frame Decoder or the Receiver.

  The power is in dB from the median of the modes in use, and modes without power are left blank. Both are flat in open loop. The modes of the fast precoder are time-frequency cells.

  Order: sorted, the modes with the most bits come first. As in the plan, each mode keeps its place and the plan that was drawn before stands behind in grey, which shows how plans follow a moving channel. The modes of evd then go slot by slot, and modes without power are drawn at 0 dB, with no bits.

file_format: 1
