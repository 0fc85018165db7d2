# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_error_meter
label: Error Meter
category: '[OTFS-FTN]/Instruments'
flags: [python]

inputs:
- {label: y, domain: stream, dtype: complex}

outputs:
- {label: points, domain: stream, dtype: complex, optional: true}
- {id: stats, domain: message, optional: true}

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.error_meter()

documentation: |-
  Compares the EVD Equalizer's output with the symbols that were sent. Turn on "Tag symbols" in the Gray QAM Mapper.

  stats: after each frame, a dictionary of frames, ber and evm_db since the start. ber counts hard decisions before decoding. evm_db is the error power over the signal power after whitening, on the modes that carry data.

  points: those modes scaled to unit energy, for a constellation sink.

file_format: 1
