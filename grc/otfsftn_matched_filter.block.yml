# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_matched_filter
label: Matched Filter
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: plans, label: Own plans (fixed), dtype: raw, default: None, hide: "${ 'part' if plans is None else 'none' }"}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: z, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ plans is None or isinstance(plans, otfsftn.Plan) or callable(plans) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.matched_filter(${frame}, ${plans})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "plans", ${plans})

documentation: |-
  Filters a burst with the transmitter's pulse, and samples it once a symbol.

  It goes between the Frame Synchronizer and the Channel Estimator.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.

  For a known channel it goes straight between the channel and the EVD Equalizer, and drops the prefix. It then takes the timing from packet_len tags, and a stream without tags counts as frames back to back.

  Own plans: only for a known channel. None uses the "plan" tag that came with each frame. A receiver in another process than its transmitter names its own OTFS-FTN Plan variable here.

file_format: 1
