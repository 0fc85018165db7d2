# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_frame_synchronizer
label: Frame Synchronizer
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.frame_synchronizer(${frame})

documentation: |-
  Finds the bursts in bare samples, at any level, and corrects their carrier offset. It takes off tones, neighbours, impulses and the faults of both radios, and logs once what to adjust for each. Only the bursts come out, each with a packet_len tag.

  It starts the receive chain: Frame Synchronizer, Matched Filter, Channel Estimator, EVD Equalizer, LLR Demapper, Frame Decoder.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable. It must equal the transmitter's.

file_format: 1
