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
  options: [none, auto, fast, cyclic, evd, evd-uniform, optimal]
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
  options: [1/4, 2/7, 3/10, 1/3, 3/8, 2/5, 3/7, 4/9, 7/15, 1/2, 8/15, 5/9, 7/12, 3/5, 5/8, 9/14,
    2/3, 11/16, 7/10, 8/11, 3/4, 7/9, 4/5, 9/11, 5/6, 6/7, 7/8, 8/9, 9/10, 11/12, 12/13, 14/15]
  hide: ${ 'all' if precoder == 'none' else 'part' }
- id: feedback_address
  label: Feedback address (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if feedback_address else 'part' }

inputs:
- {id: channel, domain: message}
- {id: frames, domain: message, optional: true}
- {id: acknowledgements, domain: message, optional: true}

outputs:
- {id: feedback, domain: message}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in map(str, otfsftn.AirFormat.of(frame).code_rates) }
- ${ 0 < target_rate <= 8 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.plan_chooser(${frame}, ${precoder},
        ${ modulation if loading == 'fixed' else None }, ${ target_rate if loading == 'target' else None },
        ${code_rate}, ${feedback_address} or None)
  callbacks:
  - set_precoder(${precoder})
  - "set_loading(${ modulation if loading == 'fixed' else None }, ${ target_rate if loading == 'target' else None }, ${code_rate})"
  - otfsftn.warn_fixed(self.${id}, "feedback_address", ${feedback_address})

documentation: |-
  Closes the loop: it turns the Channel Estimator's measurements into requests for a precoder, powers and bits.

  Connect channel to the Channel Estimator. Connect feedback to both the Frame Encoder and the Channel Estimator, and give the encoder's Air Plans the same precoder.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: "evd" is the paper's. "none" asks for nothing. "cyclic" is the same for a slow channel, by one FFT. "auto" picks the rate and the pilots, and closes the loop when that pays. It may change while the flowgraph runs.
  Feedback address: also offer the requests over ZeroMQ, on this PORT of the loopback interface or at HOST:PORT, to a Frame Encoder in another program.

  frames: a decoder's verdicts, with which "auto" picks its rate better.
  acknowledgements: a decoder's feedback, which then leaves with the requests, over ZeroMQ too.

file_format: 1
