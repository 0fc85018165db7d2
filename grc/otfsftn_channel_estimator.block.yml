# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_channel_estimator
label: Channel Estimator
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: view_interval, label: 'View interval (s, fixed)', dtype: real, default: '0.1', hide: part}
- {id: address, label: Address (fixed), dtype: raw, default: None, hide: "${ 'part' if address is None else 'none' }"}

inputs:
- {label: in, domain: stream, dtype: complex}
- {id: feedback, domain: message, optional: true}

outputs:
- {label: z, domain: stream, dtype: complex}
- {id: channel, domain: message, optional: true}
- {id: control, domain: message, optional: true}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ view_interval >= 0 }
- ${ address is None or 0 <= address <= 255 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.channel_estimator(${frame}, ${view_interval}, ${address})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "view_interval", ${view_interval})
  - otfsftn.warn_fixed(self.${id}, "address", ${address})

documentation: |-
  Reads each burst's header, measures its channel and takes the known symbols off. It tags the burst with its plan and its estimate.

  It goes between the Matched Filter and the EVD Equalizer.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Address: from 0 to 255. Bursts with another Destination, and those of the Sender with this number, are left alone. None takes all.

  channel: each burst's measurements, for a Plan Chooser or a Delay-Doppler View. The paths in them are fitted anew once per view interval.
  feedback: in a closed loop, connect the Plan Chooser's feedback here too. A header gives only a plan's number, and the block learns the plan from the request.
  control: the feedback that has come over the air, for the feedback port of this end's own Frame Encoder.

file_format: 1
