# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_plan_config
label: OTFS-FTN Plan
category: '[OTFS-FTN]/Setup'
flags: [show_id, python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: channel, label: Channel, dtype: raw, default: channel, options: [channel]}
- {id: snr_db, label: SNR (dB), dtype: real, default: '20'}
- id: precoder
  label: Precoder
  dtype: enum
  default: evd
  options: [evd, evd-uniform, optimal]
  option_labels: [EVD, EVD with uniform power, Optimal]
- id: modulation
  label: Modulation
  dtype: enum
  default: qpsk
  options: [qpsk, 16qam, 64qam, 256qam, loaded]
  option_labels: [QPSK, 16-QAM, 64-QAM, 256-QAM, Bit loading]
- id: target_rate
  label: Target (bit/s/Hz)
  dtype: real
  default: '1.5'
  hide: ${ 'none' if modulation == 'loaded' else 'all' }
- {id: code_rate, label: Code rate, dtype: real, default: 3/4}

value: ${ otfsftn.PlanSchedule(frame, channel, snr_db, precoder, *((None, target_rate) if modulation == 'loaded' else (modulation, None)), code_rate) }

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }
- ${ target_rate > 0 }
- ${ 0 < code_rate <= 0.95 }

templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.PlanSchedule(${frame}, ${channel}, ${snr_db}, '${precoder}', ${'None, %s' % target_rate if modulation == 'loaded' else "'%s', None" % modulation}, ${code_rate})
  callbacks:
  - self.set_${id}(otfsftn.PlanSchedule(${frame}, ${channel}, ${snr_db}, '${precoder}', ${'None, %s' % target_rate if modulation == 'loaded' else "'%s', None" % modulation}, ${code_rate}))

documentation: |-
  The precoder, powers, bits and code of each frame, for a channel that both ends know. The Frame Encoder names this variable's ID and tags each frame with its plan.

  Such a chain has no Burst Framer, Frame Synchronizer or Channel Estimator, and works only through the Delay-Doppler Channel. For any other channel, or a radio, use OTFS-FTN Air Plans.

  Channel and SNR: give the Delay-Doppler Channel block the same.
  Precoder: EVD is the paper's, with water-filling. Optimal also takes the transmit energy into its choice of modes.
  Bit loading: gives each mode from 0 to 8 bits to reach the target rate.

  Every new channel costs an exact design, which takes seconds at M*N = 1536. Let the Channel variable's time restart each frame, so that one design serves many.

file_format: 1
