# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_ftn_pulse_shaper
label: FTN Pulse Shaper
category: '[OTFS-FTN]/Paper Chain'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame}

inputs:
- {label: s, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.ftn_pulse_shaper(${frame})

documentation: |-
  Adds the cyclic prefix and sends root-raised-cosine pulses at the frame's packing ratio.

  Each frame of M*N symbols becomes one burst with both pulse tails, and its packet_len tag counts the burst's samples. A stream without tags is cut into frames of M*N symbols.

file_format: 1
