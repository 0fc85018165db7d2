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
  label: Closed-loop code rate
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
- {id: retries, label: Retries (fixed), dtype: int, default: '0', hide: "${ 'none' if retries else 'part' }"}
- {id: address, label: Address (fixed), dtype: raw, default: None, hide: "${ 'part' if address is None else 'none' }"}
- {id: max_passes, label: Passes, dtype: int, default: '12', hide: part}
- {id: budget, label: Budget (passes a frame), dtype: raw, default: None, hide: "${ 'part' if budget is None else 'none' }"}
- {id: threads, label: Threads (fixed), dtype: int, default: '0', hide: part}
- id: real_time
  label: Keep real time
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [When behind a radio, When behind any source, Never]
  hide: part
- id: stream
  label: Output
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [PDUs, PDUs and a byte stream]
  hide: part
- {id: view_interval, label: 'View interval (s, fixed)', dtype: real, default: '0.1', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: bytes, domain: stream, dtype: byte, hide: "${ stream == 'False' }"}
- {id: pdus, domain: message, optional: true}
- {id: frames, domain: message, optional: true}
- {id: channel, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: plan, domain: message, optional: true}
- {id: feedback, domain: message, optional: true}
- {id: control, domain: message, optional: true}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in map(str, otfsftn.AirFormat.of(frame).code_rates) }
- ${ 0 < target_rate <= 8 }
- ${ view_interval >= 0 }
- ${ address is None or 0 <= address <= 255 }
- ${ 0 <= retries <= 255 }
- ${ 1 <= max_passes <= 100 }
- ${ budget is None or budget >= 1 / 64 }
- ${ 0 <= threads <= 256 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.receiver(${frame}, ${precoder},
        ${ modulation if loading == 'fixed' else None }, ${ target_rate if loading == 'target' else None },
        ${code_rate}, ${feedback_address} or None, ${view_interval}, retries=${retries},
        threads=${threads} or None, max_passes=${max_passes}, real_time=${real_time}, stream=${stream},
        address=${address}, budget=${budget})
  callbacks:
  - set_precoder(${precoder})
  - "set_loading(${ modulation if loading == 'fixed' else None }, ${ target_rate if loading == 'target' else None }, ${code_rate})"
  - set_max_passes(${max_passes})
  - set_budget(${budget})
  - otfsftn.warn_fixed(self.${id}, "feedback_address", ${feedback_address})
  - otfsftn.warn_fixed(self.${id}, "retries", ${retries})
  - otfsftn.warn_fixed(self.${id}, "threads", ${threads})
  - otfsftn.warn_fixed(self.${id}, "view_interval", ${view_interval})
  - otfsftn.warn_fixed(self.${id}, "address", ${address})

documentation: |-
  The chain from the Frame Synchronizer to the Iterative Decoder, with a Plan Chooser, in one box: samples in, checked PDUs out. It finds the bursts at any level, removes carrier offset and DC, estimates the channel from the pilots, equalises and decodes. Each burst's header names its modulation and code, so only the frame must match the transmitter's.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: the plans to ask the transmitter for. "none" asks for nothing. "auto" picks the rate and the pilots, and closes the loop when that pays.
  Feedback address: also offer the feedback over ZeroMQ, on this PORT of the loopback interface or at HOST:PORT.
  Retries: how often a frame is asked for again, of a transmitter that has retries too.
  Address: from 0 to 255. Bursts with another Destination, and those of the Sender with this number, are left alone. None takes all.
  Passes: the most that a frame gets of equalising and decoding. Only a frame that fails takes more than one.
  Budget: the passes that it may spend in each frame's worth of time, at least 1/64. None leaves out only work that gains under 1%, and float("inf") allows every pass. Below 1 it asks the transmitter for pauses, which needs "auto" and air format 3.
  Threads: so many bursts are decoded side by side, with the same outcome. 0 is one for each core.
  Keep real time: a radio does not wait, so the receiver measures the budget that the processor can afford, and keeps within it. Frames then get fewer passes, and "auto" asks for cheaper frames and then for pauses.

  frames: for each frame, a dictionary with sequence, sender, crc_ok, bytes, plan_id, passes, sample, rx_time, level_dbfs, snr_db, evm_db, carrier_offset (Hz) and more. A PDU's metadata has the same.
  At most once per view interval: channel has those and the paths' gains, delays (s) and dopplers (Hz); symbols has the equalised symbols as a PDU; plan has the powers and bits.
  feedback: connect it to the transmitter's feedback or reciprocity port. To send it over the air, connect it to the control port of this end's own transmitter.
  control: the feedback that has come over the air, for the feedback port of this end's own transmitter.

file_format: 1
