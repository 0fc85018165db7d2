# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_llr_demapper
label: LLR Demapper
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- id: exact
  label: Rule
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [Exact, Max-log]

inputs:
- {label: y, domain: stream, dtype: complex}

outputs:
- {label: llr, domain: stream, dtype: float}

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.llr_demapper(${exact})

documentation: |-
  Gives ln P(0)/P(1) for each coded bit, from each mode's QAM order in the frame's "plan" tag and from its "gain" and "noise" tags.

  It goes between the EVD Equalizer and the Frame Decoder, or a decoder of your own.

  Rule: Exact sums over all points. Max-log takes the nearest point for each value of the bit.

file_format: 1
