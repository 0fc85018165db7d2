# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_receiver
label: OTFS-FTN Receiver
category: '[OTFS-FTN]/Chain/In One Box'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- id: precoder
  label: Precoder
  dtype: string
  default: none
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
  label: Closed-loop code rate
  dtype: string
  default: 3/4
  options: [1/4, 1/3, 2/5, 1/2, 2/3, 3/4, 5/6, 8/9]
  hide: ${ 'all' if precoder == 'none' else 'part' }
- id: feedback_address
  label: Feedback address
  dtype: string
  default: ''
  hide: ${ 'all' if precoder == 'none' else 'none' if feedback_address else 'part' }
- {id: view_interval, label: View interval (s), dtype: real, default: '0.1', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {id: pdus, domain: message, optional: true}
- {id: frames, domain: message, optional: true}
- {id: channel, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: plan, domain: message, optional: true}
- {id: feedback, domain: message, optional: true}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in ('1/4', '1/3', '2/5', '1/2', '2/3', '3/4', '5/6', '8/9') }
- ${ 0 < target_rate <= 8 }
- ${ view_interval >= 0 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.receiver(${frame}, ${precoder},
        ${ modulation if loading == 'fixed' else None }, ${ target_rate if loading == 'target' else None },
        ${code_rate}, ${feedback_address} or None, ${view_interval})
  callbacks:
  - set_precoder(${precoder})

documentation: |-
  The chain from the Frame Synchronizer to the Frame Decoder, with a Plan Chooser, in one box: samples in, checked PDUs out. It finds the bursts at any level, removes carrier offset and DC, estimates the channel from the pilots, equalises and decodes. Each burst's header names its modulation and code, so only the frame must match the transmitter's.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: the plans to ask the transmitter for. "none" asks for nothing. "auto" picks the rate, and closes the loop with "fast" when that pays.
  Feedback address: also offer the requests over ZeroMQ, on this PORT of the loopback interface or at HOST:PORT.

  frames: for each burst, a dictionary with sequence, crc_ok, bytes, plan_id, sample, snr_db, evm_db, carrier_offset (Hz) and dc_offset.
  At most once per view interval: channel has those and the paths' gains, delays (s) and dopplers (Hz); symbols has the equalised symbols as a PDU; plan has the powers and bits.
  feedback: connect it to the transmitter's feedback or reciprocity port.

file_format: 1
