# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_plan_chooser
label: Plan Chooser
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- id: precoder
  label: Precoder
  dtype: string
  default: evd
  options: [none, auto, fast, evd, evd-uniform, optimal]
- id: loading
  label: Bits
  dtype: enum
  default: fixed
  options: [fixed, target]
  option_labels: [One modulation, Load to a target rate]
  hide: ${ 'all' if precoder in ('none', 'auto') else 'part' }
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam, 256qam]
  hide: ${ 'none' if loading == 'fixed' and precoder not in ('none', 'auto') else 'all' }
- id: target_rate
  label: Target rate (bit/s/Hz)
  dtype: real
  default: '1.5'
  hide: ${ 'none' if loading == 'target' and precoder not in ('none', 'auto') else 'all' }
- id: code_rate
  label: Code rate
  dtype: string
  default: 3/4
  options: [1/4, 1/3, 2/5, 1/2, 2/3, 3/4, 5/6, 8/9]
  hide: ${ 'all' if precoder == 'none' else 'part' }
- id: feedback_address
  label: Feedback address
  dtype: string
  default: ''
  hide: ${ 'all' if precoder == 'none' else 'none' if feedback_address else 'part' }

inputs:
- {id: channel, domain: message}
- {id: frames, domain: message, optional: true}

outputs:
- {id: feedback, domain: message}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in ('1/4', '1/3', '2/5', '1/2', '2/3', '3/4', '5/6', '8/9') }
- ${ 0 < target_rate <= 8 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.plan_chooser(${frame}, ${precoder},
        ${ modulation if loading == 'fixed' else None }, ${ target_rate if loading == 'target' else None },
        ${code_rate}, ${feedback_address} or None)
  callbacks:
  - set_precoder(${precoder})

documentation: |-
  Closes the loop: it turns the Channel Estimator's measurements into requests for a precoder, powers and bits.

  Connect channel to the Channel Estimator. Connect feedback to both the Frame Encoder and the Channel Estimator, and give the encoder's Air Plans the same precoder.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: "evd" is the paper's. "none" asks for nothing. "auto" picks the rate, and closes the loop with "fast" when that pays. It may change while the flowgraph runs.
  Feedback address: also offer the requests over ZeroMQ, on this PORT of the loopback interface or at HOST:PORT, to a Frame Encoder in another program.

  frames: the Frame Decoder's verdicts, with which "auto" picks its rate better.

file_format: 1
