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
  options: ["'none'", "'auto'", "'fast'", "'evd'", "'evd-uniform'", "'optimal'"]
  option_labels: [none, auto, fast, evd, evd-uniform, optimal]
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
  options: ["'1/4'", "'1/3'", "'2/5'", "'1/2'", "'2/3'", "'3/4'", "'5/6'", "'8/9'"]
  option_labels: [1/4, 1/3, 2/5, 1/2, 2/3, 3/4, 5/6, 8/9]
  hide: part
- id: feedback_address
  label: Feedback address
  dtype: string
  default: ''
  hide: ${ 'all' if precoder == 'none' else 'none' if feedback_address else 'part' }

value: ${ otfsftn.AirPlans(frame, precoder, modulation, code_rate, feedback_address or None) }

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ precoder in otfsftn.AIR_PRECODERS }
- ${ modulation in otfsftn.MODULATIONS }
- ${ code_rate in ('1/4', '1/3', '2/5', '1/2', '2/3', '3/4', '5/6', '8/9') }

templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.AirPlans(${frame}, ${precoder}, ${modulation}, ${code_rate}, ${feedback_address} or None)
  callbacks:
  - self.set_${id}(otfsftn.AirPlans(${frame}, ${precoder}, ${modulation}, ${code_rate}, ${feedback_address} or None))

documentation: |-
  How frames are sent over a channel that the transmitter does not know. The Frame Encoder names this variable's ID as its Plans.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Precoder: which of a Plan Chooser's requests are taken. "none" takes none and "auto" any. Until one arrives, and after 512 bursts without feedback, frames go open loop.
  Feedback address: HOST:PORT, or PORT on this host, of a Plan Chooser or a Receiver in another program.

  The precoder, the modulation and the code rate may change while the flowgraph runs: type the ID of a QT GUI Chooser of strings. The receiver reads them from each burst's header.

file_format: 1
