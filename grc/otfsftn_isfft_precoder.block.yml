# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_isfft_precoder
label: ISFFT Precoder
category: '[OTFS-FTN]/Paper Chain'
flags: [python]

inputs:
- {label: x, domain: stream, dtype: complex}

outputs:
- {label: s, domain: stream, dtype: complex}

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.isfft_precoder()

documentation: |-
  Precodes a frame's M*N symbols x and takes them to the time domain: s = ISFFT(U sqrt(Gamma) x).

  The modes U and the powers Gamma come from the frame's "plan" tag, which the Frame Encoder sets.

file_format: 1
