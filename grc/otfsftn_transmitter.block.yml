# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_transmitter
label: OTFS-FTN Transmitter
category: '[OTFS-FTN]/Chain/In One Box'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- id: precoder
  label: Precoder
  dtype: string
  default: none
  options: [none, auto, fast, cyclic, evd, evd-uniform, optimal]
- id: modulation
  label: Open-loop modulation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam, 256qam]
- id: code_rate
  label: Open-loop code rate
  dtype: string
  default: 3/4
  options: [1/4, 2/7, 3/10, 1/3, 3/8, 2/5, 3/7, 4/9, 7/15, 1/2, 8/15, 5/9, 7/12, 3/5, 5/8, 9/14,
    2/3, 11/16, 7/10, 8/11, 3/4, 7/9, 4/5, 9/11, 5/6, 6/7, 7/8, 8/9, 9/10, 11/12, 12/13, 14/15]
  hide: part
- id: level
  label: Level
  dtype: enum
  default: radio
  options: [radio, unit]
  option_labels: [For a radio, Unit symbol energy]
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '11.5'
  hide: ${ 'part' if level == 'radio' else 'all' }
- {id: lead_in, label: 'Lead-in (symbols, fixed)', dtype: int, default: '24', hide: part}
- id: feedback_address
  label: Feedback address (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if feedback_address else 'part' }
- {id: retries, label: Retries (fixed), dtype: int, default: '0', hide: "${ 'none' if retries else 'part' }"}
- {id: sender, label: Sender (fixed), dtype: int, default: '0', hide: "${ 'none' if sender else 'part' }"}
- {id: destination, label: Destination (fixed), dtype: raw, default: None, hide: "${ 'part' if destination is None else 'none' }"}
- {id: timestamps, label: Timestamps (fixed), dtype: raw, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
- id: gather
  label: Frames a burst
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Automatic, All PDUs that wait, Those of one PDU]
  hide: part
- id: stream
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [PDUs, Byte stream]
  hide: part
- id: continuous
  label: When idle
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Send nothing, Send zeros]
  hide: ${ 'none' if continuous == 'True' else 'part' }
- {id: flush, label: 'Flush (samples, fixed)', dtype: int, default: '32768', hide: "${ 'all' if continuous == 'True' else 'part' }"}

inputs:
- {label: bytes, domain: stream, dtype: byte, hide: "${ stream == 'False' }"}
- {id: pdus, domain: message, hide: "${ stream == 'True' }"}
- {id: feedback, domain: message, optional: true}
- {id: reciprocity, domain: message, optional: true}
- {id: control, domain: message, optional: true}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in map(str, otfsftn.AirFormat.of(frame).code_rates) }
- ${ 0 <= backoff_db <= 120 }
- ${ 24 <= lead_in <= 16384 }
- ${ 0 <= retries <= 255 }
- ${ 0 <= sender <= 255 }
- ${ destination is None or (0 <= destination <= 255 and destination != sender) }
- ${ 0 <= flush <= 2**24 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.transmitter(${frame}, ${precoder}, ${modulation}, ${code_rate},
        ${ backoff_db if level == 'radio' else None }, ${lead_in}, ${feedback_address} or None,
        sender=${sender}, retries=${retries}, gather=${gather}, stream=${stream},
        continuous=${continuous}, flush=${flush}, destination=${destination}, timestamps=${timestamps})
  callbacks:
  - set_precoder(${precoder})
  - set_modulation(${modulation})
  - set_code_rate(${code_rate})
  - "set_backoff_db(${ backoff_db if level == 'radio' else None })"
  - otfsftn.warn_fixed(self.${id}, "lead_in", ${lead_in})
  - otfsftn.warn_fixed(self.${id}, "feedback_address", ${feedback_address})
  - otfsftn.warn_fixed(self.${id}, "retries", ${retries})
  - otfsftn.warn_fixed(self.${id}, "sender", ${sender})
  - otfsftn.warn_fixed(self.${id}, "destination", ${destination})
  - otfsftn.warn_fixed(self.${id}, "timestamps", ${timestamps})
  - otfsftn.warn_fixed(self.${id}, "flush", ${flush})

documentation: |-
  The chain from the Frame Encoder to the FTN Pulse Shaper in one box: PDUs of bytes in, bursts of samples out. Each burst has a packet_len tag: give a USRP Sink that TSB tag name. A PDU larger than a frame is split, and the receiver joins it again.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: which of a receiver's plans are taken. "none" takes none and "auto" any. Until one arrives, and after about 0.25 s without feedback, frames go open loop.
  Level: for a radio, the RMS level lies the back-off below full scale and no sample passes it. 11.5 dB suits air formats 2 and 3, and format 1 needs 15 dB. Choose unit symbol energy before a Delay-Doppler Channel, whose SNR refers to that.
  Lead-in: signal before each preamble, for the radio to settle on.
  Feedback address: HOST:PORT, or PORT on this host, of a receiver in another program.
  Retries: how often a frame may be sent again. The receiver needs retries too, and its feedback must reach this block.
  Sender: a number that tells transmitters on one channel apart.
  Destination: the Address of the one receiver that is meant, or None for all. Timestamps: each burst tells how many symbols were sent before it. Both need air format 3.
  Frames a burst: PDUs that share a burst share its preamble and header, and in air format 3 its frames. Automatic gathers them under "auto", with retries and from a byte stream.
  Input: a byte stream is taken no faster than it leaves, so none of it is dropped.
  When idle: send zeros to a sink that takes only whole buffers, such as a Pluto or a HackRF.
  Flush: so many zeros follow the last burst after a pause of 0.1 s, and push it through any filters downstream.

  feedback takes the far receiver's requests and acknowledgements. reciprocity takes the requests of this end's own receiver, and announces each plan over the air. control takes the feedback of this end's own receiver, and sends it over the air to the far receiver's control port.

  Text and bare byte vectors count as PDUs. Up to 8192 PDUs or 16 MiB wait in the block. Further ones are dropped and counted, with a warning. A tx_time in a PDU's metadata times its bursts.

file_format: 1
