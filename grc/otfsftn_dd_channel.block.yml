# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_dd_channel
label: Delay-Doppler Channel
category: '[OTFS-FTN]/Channel'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: channel, label: Channel, dtype: raw, default: channel, options: [channel]}
- {id: snr_db, label: SNR (dB), dtype: real, default: '20'}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}
- {id: paths, domain: message, optional: true}

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }
- ${ otfsftn.ChannelSchedule.of(channel) is not None }
- ${ snr_db >= -300 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.dd_channel(${frame}, ${channel}, ${snr_db})
  callbacks:
  - set_snr_db(${snr_db})
  - set_channel(${channel})

documentation: |-
  Paths with fractional delay and Doppler, then Gaussian noise. It adds no latency and keeps all tags.

  Channel: the ID of an OTFS-FTN Channel variable, or a name such as 'awgn'.
  SNR: the noise has variance 10^(-SNR/10) a sample. float('inf') turns it off.
  Both may change while the flowgraph runs, and so may the Channel variable's Doppler.

  paths: each frame's true paths, as a dictionary of gains, delays (s) and dopplers (Hz). The frame's first sample has the same as its "true_paths" tag.

file_format: 1
