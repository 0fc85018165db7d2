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
  options: [none, auto, fast, evd, evd-uniform, optimal]
- id: modulation
  label: Open-loop modulation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam, 256qam]
- id: code_rate
  label: Open-loop code rate
  dtype: string
  default: 3/4
  options: [1/4, 1/3, 2/5, 1/2, 2/3, 3/4, 5/6, 8/9]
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
  default: '15'
  hide: ${ 'part' if level == 'radio' else 'all' }
- {id: lead_in, label: Lead-in (symbols), dtype: int, default: '24', hide: part}
- id: feedback_address
  label: Feedback address
  dtype: string
  default: ''
  hide: ${ 'all' if precoder == 'none' else 'none' if feedback_address else 'part' }

inputs:
- {id: pdus, domain: message}
- {id: feedback, domain: message, optional: true}
- {id: reciprocity, domain: message, optional: true}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in ('1/4', '1/3', '2/5', '1/2', '2/3', '3/4', '5/6', '8/9') }
- ${ 0 <= backoff_db <= 120 }
- ${ 24 <= lead_in <= 16384 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.transmitter(${frame}, ${precoder}, ${modulation}, ${code_rate},
        ${ backoff_db if level == 'radio' else None }, ${lead_in}, ${feedback_address} or None)
  callbacks:
  - set_precoder(${precoder})
  - set_modulation(${modulation})

documentation: |-
  The chain from the Frame Encoder to the FTN Pulse Shaper in one box: PDUs of bytes in, bursts of samples out. Each burst has a packet_len tag: give a USRP Sink that TSB tag name. A PDU larger than a frame is split, and the receiver joins it again.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: which of a receiver's plans are taken. "none" takes none and "auto" any. Until one arrives, and after 512 bursts without feedback, frames go open loop.
  Level: for a radio, the RMS level lies the back-off below full scale and no sample passes it. Choose unit symbol energy before a Delay-Doppler Channel, whose SNR refers to that.
  Lead-in: signal before each preamble, for the radio to settle on.
  Feedback address: HOST:PORT, or PORT on this host, of a receiver in another program.

  feedback takes the far receiver's requests. reciprocity takes those of this end's own receiver, and announces each plan over the air.

  Up to 8192 PDUs or 16 MiB wait in the block. Further ones are dropped and counted, with a warning. A tx_time in a PDU's metadata times its bursts.

file_format: 1
