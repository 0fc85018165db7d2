# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_frame_decoder
label: Frame Decoder
category: '[OTFS-FTN]/Coding'
flags: [python]

parameters:
- {id: max_iterations, label: Iterations, dtype: int, default: '50'}

inputs:
- {label: llr, domain: stream, dtype: float}

outputs:
- {id: pdus, domain: message, optional: true}
- {id: stats, domain: message, optional: true}

asserts:
- ${ max_iterations >= 1 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.frame_decoder(${max_iterations})

documentation: |-
  Undoes the Frame Encoder. A PDU leaves only if every one of its frames passed the CRC.

  Iterations: the most that the LDPC decoder takes. It stops as soon as the parity checks hold.

  stats: after each frame, a dictionary of frames, frames_ok and that frame's iterations.

file_format: 1
