# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_qam_mapper
label: Gray QAM Mapper
category: '[OTFS-FTN]/Chain/Transmit'
flags: [python]

parameters:
- {id: tag_symbols, label: Tag symbols (fixed), dtype: bool, default: 'False',
   hide: "${ 'none' if tag_symbols else 'part' }"}
- {id: plan, label: Own plan (fixed), dtype: raw, default: None, hide: "${ 'part' if plan is None else 'none' }"}

inputs:
- {label: bits, domain: stream, dtype: byte}

outputs:
- {label: x, domain: stream, dtype: complex}

asserts:
- ${ plan is None or isinstance(plan, (otfsftn.AirPlans, otfsftn.Plan)) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.qam_mapper(${tag_symbols}, ${plan})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "tag_symbols", ${tag_symbols})
  - otfsftn.warn_fixed(self.${id}, "plan", ${plan})

documentation: |-
  Maps coded bits to unit-energy Gray QAM, at the order that the frame's plan gives each mode. A mode that is off gets 0.

  It goes between the Frame Encoder and the ISFFT Precoder.

  Tag symbols: attaches the symbols to their frame, which the Error Meter needs.
  Own plan: None uses each frame's "plan" tag. To send a bare stream of your own bits, one a byte, name an OTFS-FTN Air Plans variable. The block keeps the open-loop plan that the variable has at the start.

file_format: 1
