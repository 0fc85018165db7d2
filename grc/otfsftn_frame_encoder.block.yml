# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_frame_encoder
label: Frame Encoder
category: '[OTFS-FTN]/Chain/Transmit'
flags: [python]

parameters:
- {id: plans, label: Plans, dtype: raw, default: plans, options: [plans]}

inputs:
- {id: pdus, domain: message}
- {id: feedback, domain: message, optional: true}
- {id: reciprocity, domain: message, optional: true}
- {id: control, domain: message, optional: true}

outputs:
- {label: bits, domain: stream, dtype: byte}

asserts:
- ${ isinstance(plans, (otfsftn.AirPlans, otfsftn.Plan)) or callable(plans) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.frame_encoder(${plans})
  callbacks:
  - set_plans(${plans})

documentation: |-
  Turns PDUs of bytes into frames of coded bits, one bit a byte: scrambling, CRC-32, the 5G NR LDPC code and an interleaver. Each frame is tagged with its plan. A long PDU takes several frames.

  It starts the chain: Frame Encoder, Gray QAM Mapper, ISFFT Precoder, Burst Framer, FTN Pulse Shaper.

  Plans: the ID of an OTFS-FTN Air Plans variable, which also holds the retries and the sender's number. For a channel that both ends know, name an OTFS-FTN Plan variable and leave the Burst Framer out.

  With Air Plans, feedback takes the requests of the far end's Plan Chooser and the acknowledgements of its decoder. reciprocity takes the requests of this end's own chooser, and announces each plan over the air. control takes the feedback of this end's own chooser and decoder, and sends it over the air to the far Channel Estimator's control port.

  Text and bare byte vectors count as PDUs. Up to 8192 PDUs or 16 MiB wait in the block. Further ones are dropped and counted, with a warning.

file_format: 1
