# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_grid_view
label: Grid View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: title, label: Title (fixed), dtype: string, default: Delay-Doppler grid}
- id: part
  label: Show
  dtype: enum
  default: magnitude
  options: [magnitude, real, phase]
  option_labels: [Magnitude, Real part, Phase]
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {label: grid, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.grid_view(${frame}, ${title}, '${part}')
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "title", ${title})

documentation: |-
  The M by N delay-Doppler grid of the latest frame, from the ISFFT Precoder's output Xp or the EVD Equalizer's output Y.

  Show: the magnitude is in dB from the frame's strongest cell, and the real part is relative to that cell's magnitude. Open-loop QPSK has one magnitude everywhere, so look at its real part or its phase.

  It takes frames of M*N items at packet_len tags, in which item m + M*n is delay bin m of Doppler bin n. It draws ten a second and skips the rest. Any other input gets a warning and is not drawn.

file_format: 1
