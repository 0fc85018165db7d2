# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_ftn_pulse_shaper
label: FTN Pulse Shaper
category: '[OTFS-FTN]/Chain/Transmit'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- id: level
  label: Level
  dtype: enum
  default: unit
  options: [unit, radio]
  option_labels: [Unit symbol energy, For a radio]
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '11.5'
  hide: ${ 'none' if level == 'radio' else 'all' }
- {id: flush, label: 'Flush (samples, fixed)', dtype: int, default: '32768', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ 0 <= backoff_db <= 120 }
- ${ 0 <= flush <= 2**24 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.ftn_pulse_shaper(${frame}, ${ backoff_db if level == 'radio' else None }, ${flush})
  callbacks:
  - "set_backoff_db(${ backoff_db if level == 'radio' else None })"
  - otfsftn.warn_fixed(self.${id}, "flush", ${flush})

documentation: |-
  Sends root-raised-cosine pulses at the frame's packing ratio. Each output burst has a packet_len tag that counts its samples: give a USRP Sink that TSB tag name.

  It follows the Burst Framer and ends the transmit chain.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Level: before a radio choose "For a radio". The RMS level then lies the back-off below full scale, and no sample passes it. 11.5 dB suits air formats 2 and 3, and format 1 needs 15 dB. Unit symbol energy suits a simulated channel, and passes full scale.
  Flush: so many zeros follow the last burst after a pause of 0.1 s, and push it through any filters downstream.

  For a known channel it follows the ISFFT Precoder, adds the cyclic prefix, and takes no back-off. A stream without tags is cut into frames of M*N symbols.

file_format: 1
