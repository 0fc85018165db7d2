# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_matched_filter
label: Matched Filter
category: '[OTFS-FTN]/Paper Chain'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame}
- {id: plans, label: Own plans, dtype: raw, default: None, hide: "${ 'part' if plans is None else 'none' }"}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: z, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }
- ${ plans is None or isinstance(plans, otfsftn.Plan) or callable(plans) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.matched_filter(${frame}, ${plans})

documentation: |-
  Filters a burst with the transmitter's pulse, samples it once a symbol and drops the prefix.

  It takes the timing from packet_len tags. A stream without tags counts as frames back to back.

  Own plans: None uses the "plan" tag that came with each frame. A receiver in another process than its transmitter names its own OTFS-FTN Plan variable here.

file_format: 1
