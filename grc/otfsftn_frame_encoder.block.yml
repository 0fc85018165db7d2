# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_frame_encoder
label: Frame Encoder
category: '[OTFS-FTN]/Coding'
flags: [python]

parameters:
- {id: plans, label: Plans, dtype: raw, default: plans}

inputs:
- {id: pdus, domain: message}

outputs:
- {label: bits, domain: stream, dtype: byte}

asserts:
- ${ isinstance(plans, otfsftn.Plan) or callable(plans) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.frame_encoder(${plans})
  callbacks:
  - set_plans(${plans})

documentation: |-
  Turns PDUs of bytes into frames of coded bits, one bit a byte: scrambling, CRC-32, the 5G NR LDPC code and an interleaver. Each frame is tagged with its plan. A long PDU takes several frames.

  Plans: the ID of an OTFS-FTN Plan variable.

  Up to 8192 PDUs or 16 MiB wait in the block. Further ones are dropped and counted, with a warning.

file_format: 1
