# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_burst_framer
label: Burst Framer
category: '[OTFS-FTN]/Chain/Transmit'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: lead_in, label: 'Lead-in (symbols, fixed)', dtype: int, default: '24', hide: part}

inputs:
- {label: s, domain: stream, dtype: complex}

outputs:
- {label: burst, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }
- ${ 24 <= lead_in <= 16384 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.burst_framer(${frame}, ${lead_in})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "lead_in", ${lead_in})

documentation: |-
  Puts a preamble, a header and pilots around each frame, so that a receiver can find it and measure its channel.

  It goes between the ISFFT Precoder and the FTN Pulse Shaper, in a chain whose Frame Encoder has Air Plans.

  Frame: the ID of an OTFS-FTN Frame, or of an OTFS-FTN Pilots variable.
  Lead-in: signal before each preamble, for a radio to settle on.

file_format: 1
