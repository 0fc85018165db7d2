# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_evd_equalizer
label: EVD Equalizer
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

inputs:
- {label: z, domain: stream, dtype: complex}

outputs:
- {label: y, domain: stream, dtype: complex}
- {label: 'Y', domain: stream, dtype: complex, optional: true}

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.evd_equalizer()

documentation: |-
  Separates a frame's M*N modes. Where the plan fits the channel, this is the paper's y = D SFFT(z). Otherwise, as in open loop, it is LMMSE on the measured channel.

  It goes between the Channel Estimator and the LLR Demapper. For a known channel it follows the Matched Filter.

  y: each mode is its symbol times a gain, plus noise. The frame's "gain" and "noise" tags give both for every mode.
  Y: the received delay-Doppler grid before equalisation, for a Grid View. Item m + M*n of a frame is delay bin m of Doppler bin n.

file_format: 1
