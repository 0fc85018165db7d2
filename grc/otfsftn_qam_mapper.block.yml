# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_qam_mapper
label: Gray QAM Mapper
category: '[OTFS-FTN]/Coding'
flags: [python]

parameters:
- {id: tag_symbols, label: Tag symbols, dtype: bool, default: 'False'}

inputs:
- {label: bits, domain: stream, dtype: byte}

outputs:
- {label: x, domain: stream, dtype: complex}

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.qam_mapper(${tag_symbols})

documentation: |-
  Maps coded bits to unit-energy Gray QAM, at the order that the frame's plan gives each mode. A mode that is off gets 0.

  Tag symbols: attaches the symbols to their frame, which the Error Meter needs.

file_format: 1
