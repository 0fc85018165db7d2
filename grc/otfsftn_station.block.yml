# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_station
label: OTFS-FTN Station
category: '[OTFS-FTN]/Chain/In One Box'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: address, label: Address (fixed), dtype: int, default: '1'}
- {id: peer, label: Peer (fixed), dtype: int, default: '2'}
- id: duplex
  label: Duplex (fixed)
  dtype: string
  default: fdd
  options: [fdd, tdd]
  option_labels: [Two frequencies, Turns on one]
- {id: lead, label: 'Lead (s, fixed)', dtype: raw, default: None, hide: "${ 'part' if lead is None else 'none' }"}
- {id: lead_in, label: 'Lead-in (symbols, fixed)', dtype: int, default: '24', hide: part}
- {id: backoff_db, label: 'Back-off (dB, fixed)', dtype: real, default: '11.5', hide: part}
- id: timed
  label: Output
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Automatic, Timed bursts, Unbroken stream]
  hide: ${ 'part' if timed == 'None' else 'none' }
- id: real_time
  label: Pace
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Automatic, Real time, Lockstep]
  hide: ${ 'part' if real_time == 'None' else 'none' }
- {id: max_passes, label: Passes (fixed), dtype: int, default: '12', hide: part}
- {id: threads, label: Threads (fixed), dtype: int, default: '0', hide: "${ 'all' if real_time == 'False' else 'part' }"}
- {id: view_interval, label: 'View interval (s, fixed)', dtype: real, default: '0.1', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}
- {id: pdus, domain: message, optional: true}

outputs:
- {label: out, domain: stream, dtype: complex}
- {id: pdus, domain: message, optional: true}
- {id: status, domain: message, optional: true}
- {id: frames, domain: message, optional: true}
- {id: channel, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: plan, domain: message, optional: true}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ otfsftn.AirFormat.of(frame).version >= 3 }
- ${ 0 <= address <= 255 }
- ${ 0 <= peer <= 255 }
- ${ address != peer }
- ${ duplex in ('fdd', 'tdd') }
- ${ lead is None or 0 < lead <= 1 }
- ${ 24 <= lead_in <= 16384 }
- ${ 0 <= backoff_db <= 120 }
- ${ (duplex, timed, real_time) != ('tdd', 'False', 'True') }
- ${ 1 <= max_passes <= 100 }
- ${ 0 <= threads <= 256 }
- ${ view_interval >= 0 }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.station(${frame}, ${address}, ${peer}, ${duplex}, lead=${lead}, lead_in=${lead_in},
        backoff_db=${backoff_db}, timed=${timed}, real_time=${real_time}, threads=${threads} or None,
        max_passes=${max_passes}, view_interval=${view_interval})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "address", ${address})
  - otfsftn.warn_fixed(self.${id}, "peer", ${peer})
  - otfsftn.warn_fixed(self.${id}, "duplex", ${duplex})
  - otfsftn.warn_fixed(self.${id}, "lead", ${lead})
  - otfsftn.warn_fixed(self.${id}, "lead_in", ${lead_in})
  - otfsftn.warn_fixed(self.${id}, "backoff_db", ${backoff_db})
  - otfsftn.warn_fixed(self.${id}, "max_passes", ${max_passes})
  - otfsftn.warn_fixed(self.${id}, "threads", ${threads})
  - otfsftn.warn_fixed(self.${id}, "view_interval", ${view_interval})

documentation: |-
  One end of a two-way link: received samples in, and samples to send out. PDUs that come to the port pdus leave the peer's port of that name, in order and at most once. The two stations find each other, pick their rates and send lost frames again, all over the air.

  Put it between a USRP Source and a USRP Sink whose TSB tag name is packet_len. Or let two stations feed each other through channel blocks, with one Throttle.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable in air format 3. Both ends need the same.
  Address, Peer: two different numbers from 0 to 255, which the other end has swapped.
  Duplex: with "fdd" each direction has a frequency of its own. With "tdd" the two take turns on one, which on a radio needs timed bursts.
  Lead: how far the output keeps ahead of the input. None is 5 ms in lockstep, and in real time what this computer turns out to need.
  Lead-in: signal before each preamble, for the radio to settle on. A real radio needs radio.radio_lead_in(frame), after "from gnuradio.otfsftn.link import radio" in an Import block.
  Back-off: how far the RMS level lies below full scale. A Delay-Doppler Channel's SNR refers to unit symbol energy, so add the back-off less 10 log10(frame.sps) to the SNR that you want.
  Output: timed bursts have the tags packet_len and tx_time, and nothing between them. An unbroken stream has zeros for silence, as a channel block or a Soapy Sink needs. Automatic gives timed bursts behind a radio whose samples have rx_time tags.
  Pace: in real time the input is never held up, and in lockstep it waits for the station. Automatic is real time behind a radio's source block. Two stations that feed each other need lockstep and an unbroken stream.
  Passes: the most that a frame gets of equalising and decoding.
  Threads: in real time, so many bursts are decoded side by side. 0 is one for each core.

  pdus, in: from 1 to 65535 bytes each. Text and bare byte vectors count as PDUs. The queue is short, and drops what the link cannot carry.
  status: four times in each second of signal, a dictionary with state, advice, the SNR and the rate of each direction, the queue and the counts of packets. A Station View shows it.
  frames, channel, symbols, plan: those of the Receiver, for the other views.

file_format: 1
