# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_air_plans
label: OTFS-FTN Air Plans
category: '[OTFS-FTN]/Setup'
flags: [show_id, python]

# The choices are raw, because GRC orders variables before it knows whether a string is an ID.
parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- id: precoder
  label: Precoder
  dtype: raw
  default: "'none'"
  options: ["'none'", "'auto'", "'fast'", "'cyclic'", "'evd'", "'evd-uniform'", "'optimal'"]
  option_labels: [none, auto, fast, cyclic, evd, evd-uniform, optimal]
- id: modulation
  label: Open-loop modulation
  dtype: raw
  default: "'qpsk'"
  options: ["'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
  option_labels: [qpsk, 16qam, 64qam, 256qam]
- id: code_rate
  label: Open-loop code rate
  dtype: raw
  default: "'3/4'"
  options: ["'1/4'", "'2/7'", "'3/10'", "'1/3'", "'3/8'", "'2/5'", "'3/7'", "'4/9'", "'7/15'",
    "'1/2'", "'8/15'", "'5/9'", "'7/12'", "'3/5'", "'5/8'", "'9/14'", "'2/3'", "'11/16'", "'7/10'",
    "'8/11'", "'3/4'", "'7/9'", "'4/5'", "'9/11'", "'5/6'", "'6/7'", "'7/8'", "'8/9'", "'9/10'",
    "'11/12'", "'12/13'", "'14/15'"]
  option_labels: [1/4, 2/7, 3/10, 1/3, 3/8, 2/5, 3/7, 4/9, 7/15, 1/2, 8/15, 5/9, 7/12, 3/5, 5/8,
    9/14, 2/3, 11/16, 7/10, 8/11, 3/4, 7/9, 4/5, 9/11, 5/6, 6/7, 7/8, 8/9, 9/10, 11/12, 12/13,
    14/15]
  hide: part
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
  label: Frames a burst (fixed)
  dtype: raw
  default: None
  options: [None, 'True', 'False']
  option_labels: [Automatic, All PDUs that wait, Those of one PDU]
  hide: part

value: ${ otfsftn.AirPlans(frame, precoder, modulation, code_rate, feedback_address or None, sender, retries, gather, destination, timestamps) }

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in map(str, otfsftn.AirFormat.of(frame).code_rates) }
- ${ 0 <= retries <= 255 }
- ${ 0 <= sender <= 255 }
- ${ destination is None or (0 <= destination <= 255 and destination != sender) }

templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.AirPlans(${frame}, ${precoder}, ${modulation}, ${code_rate}, ${feedback_address} or None, ${sender}, ${retries}, ${gather}, ${destination}, ${timestamps})
  callbacks:
  - self.set_${id}(otfsftn.AirPlans(${frame}, ${precoder}, ${modulation}, ${code_rate}, self.get_${id}().feedback_address, self.get_${id}().sender, self.get_${id}().retries, self.get_${id}().gather, self.get_${id}().destination, self.get_${id}().timestamps))
  - otfsftn.warn_fixed(self.get_${id}(), "feedback_address", ${feedback_address})
  - otfsftn.warn_fixed(self.get_${id}(), "retries", ${retries})
  - otfsftn.warn_fixed(self.get_${id}(), "sender", ${sender})
  - otfsftn.warn_fixed(self.get_${id}(), "gather", ${gather})
  - otfsftn.warn_fixed(self.get_${id}(), "destination", ${destination})
  - otfsftn.warn_fixed(self.get_${id}(), "timestamps", ${timestamps})

documentation: |-
  How frames are sent over a channel that the transmitter does not know. The Frame Encoder names this variable's ID as its Plans.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: which of a Plan Chooser's requests are taken. "none" takes none and "auto" any. Until one arrives, and after about 0.25 s without feedback, frames go open loop.
  Feedback address: HOST:PORT, or PORT on this host, of a Plan Chooser or a Receiver in another program.
  Retries: how often a frame may be sent again. The decoder needs retries too, and its feedback must reach the Frame Encoder.
  Sender: a number that tells transmitters on one channel apart.
  Destination: the Address of the one receiver that is meant, or None for all. Timestamps: each burst tells how many symbols were sent before it. Both need air format 3.
  Frames a burst: PDUs that share a burst share its preamble and header, and in air format 3 its frames. Automatic gathers them under "auto" and with retries.

  The precoder, the modulation and the code rate may change while the flowgraph runs: type the ID of a QT GUI Chooser of strings. The receiver reads them from each burst's header.

file_format: 1
