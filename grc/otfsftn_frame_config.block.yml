# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_frame_config
label: OTFS-FTN Frame
category: '[OTFS-FTN]/Setup'
flags: [show_id, python]

parameters:
- {id: M, label: Delay bins M (fixed), dtype: int, default: '128'}
- {id: 'N', label: Doppler bins N (fixed), dtype: int, default: '12'}
- {id: alpha, label: Packing ratio (fixed), dtype: real, default: '0.8'}
- {id: beta, label: Roll-off (fixed), dtype: real, default: '0.25'}
- {id: spacing, label: 'Spacing (Hz, fixed)', dtype: real, default: 30e3}
- {id: sps, label: Samples/symbol (fixed), dtype: int, default: '2'}
- {id: prefix, label: 'Prefix (symbols, fixed)', dtype: int, default: '-1', hide: part}
- {id: span, label: 'Pulse span (symbols, fixed)', dtype: int, default: '16', hide: part}

value: ${ otfsftn.FrameConfig(M, N, alpha, beta, spacing, sps, prefix, span) }

asserts:
- ${ M >= 1 and N >= 1 and M * N <= 65536 }
- ${ 0 <= beta <= 1 }
- ${ 1 / (1 + beta) - 1e-9 <= alpha <= 1 }
- ${ spacing > 0 }
- ${ 2 <= sps <= 32 }
- ${ -1 <= prefix <= M * N }
- ${ 2 <= span <= 128 }

templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.FrameConfig(${M}, ${N}, ${alpha}, ${beta}, ${spacing}, ${sps}, ${prefix}, ${span})
  callbacks:
  - otfsftn.warn_fixed(self.get_${id}(), "M", ${M})
  - otfsftn.warn_fixed(self.get_${id}(), "N", ${N})
  - otfsftn.warn_fixed(self.get_${id}(), "alpha", ${alpha})
  - otfsftn.warn_fixed(self.get_${id}(), "beta", ${beta})
  - otfsftn.warn_fixed(self.get_${id}(), "spacing", ${spacing})
  - otfsftn.warn_fixed(self.get_${id}(), "sps", ${sps})
  - otfsftn.warn_fixed(self.get_${id}(), "prefix", ${prefix})
  - otfsftn.warn_fixed(self.get_${id}(), "span", ${span})

documentation: |-
  The shape of a frame, typed once. Other blocks name this variable's ID as their Frame.

  M and N: the delay and Doppler bins. A frame has M*N symbols, at M times the spacing a second.
  Packing ratio (alpha): 1 is Nyquist signalling, and 1/(1 + roll-off) is the tightest packing.
  Prefix: the cyclic prefix. -1 picks one that covers 5 us.
  Pulse span: the root-raised-cosine pulse reaches this many symbols to each side.

  With the ID "frame", frame.sample_rate is the rate for radios, throttles and scopes.

file_format: 1
