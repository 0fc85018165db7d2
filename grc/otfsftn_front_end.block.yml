# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_front_end
label: Faulty Front End
category: '[OTFS-FTN]/Channel'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- id: side
  label: Faults Of
  dtype: enum
  options: [both, transmit, receive]
  option_labels: [Both radios and the band, The transmitter, The band and the receiver]
- {id: seed, label: Seed (fixed), dtype: int, default: '0', hide: part}
- {id: level, label: Signal Level (dBFS), dtype: raw, default: '-11.5', category: General, hide: part}
- {id: image, label: IQ Image (dB), dtype: raw, default: 'None', category: Transmitter,
   hide: "${ 'part' if image is None else 'none' }"}
- {id: leak, label: Carrier Leak (dB), dtype: raw, default: 'None', category: Transmitter,
   hide: "${ 'part' if leak is None else 'none' }"}
- {id: amplifier, label: Amplifier Back-off (dB), dtype: raw, default: 'None', category: Transmitter,
   hide: "${ 'part' if amplifier is None else 'none' }"}
- {id: smoothness, label: Rapp Smoothness, dtype: raw, default: '2', category: Transmitter,
   hide: "${ 'all' if amplifier is None else 'part' }"}
- {id: filter, label: Filter Corner (Hz), dtype: raw, default: 'None', category: General,
   hide: "${ 'part' if filter is None else 'none' }"}
- {id: filter_order, label: Filter Order, dtype: raw, default: '5', category: General,
   hide: "${ 'all' if filter is None else 'part' }"}
- {id: offset, label: Carrier Offset (Hz), dtype: raw, default: 'None', category: General,
   hide: "${ 'part' if offset is None else 'none' }"}
- {id: tone, label: Tone (dB), dtype: raw, default: 'None', category: Band,
   hide: "${ 'part' if tone is None else 'none' }"}
- {id: tone_frequency, label: Tone Frequency (Hz), dtype: raw, default: '500e3', category: Band,
   hide: "${ 'all' if tone is None else 'part' }"}
- {id: second_tone, label: Second Tone (dB), dtype: raw, default: 'None', category: Band,
   hide: "${ 'part' if second_tone is None else 'none' }"}
- {id: second_tone_frequency, label: Second Tone Frequency (Hz), dtype: raw, default: '-700e3', category: Band,
   hide: "${ 'all' if second_tone is None else 'part' }"}
- {id: neighbour, label: Neighbour (dB), dtype: raw, default: 'None', category: Band,
   hide: "${ 'part' if neighbour is None else 'none' }"}
- {id: neighbour_frequency, label: Neighbour Frequency (Hz), dtype: raw, default: '1e6', category: Band,
   hide: "${ 'all' if neighbour is None else 'part' }"}
- {id: neighbour_width, label: Neighbour Width (Hz), dtype: raw, default: '200e3', category: Band,
   hide: "${ 'all' if neighbour is None else 'part' }"}
- {id: impulses, label: Impulses (dB), dtype: raw, default: 'None', category: Band,
   hide: "${ 'part' if impulses is None else 'none' }"}
- {id: impulse_rate, label: Impulses a Second, dtype: raw, default: '2000', category: Band,
   hide: "${ 'all' if impulses is None else 'part' }"}
- {id: notch, label: DC Notch Corner (Hz), dtype: raw, default: 'None', category: Receiver,
   hide: "${ 'part' if notch is None else 'none' }"}
- {id: receive_image, label: IQ Image (dB), dtype: raw, default: 'None', category: Receiver,
   hide: "${ 'part' if receive_image is None else 'none' }"}
- {id: dc, label: DC Offset (dB), dtype: raw, default: 'None', category: Receiver,
   hide: "${ 'part' if dc is None else 'none' }"}
- {id: clip, label: Clipping Level (dB), dtype: raw, default: 'None', category: Receiver,
   hide: "${ 'part' if clip is None else 'none' }"}
- {id: invert, label: Invert Spectrum, dtype: bool, default: 'False', category: Receiver, hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(frame, (otfsftn.FrameConfig, otfsftn.AirFormat)) }

templates:
  imports: from gnuradio import otfsftn
  make: |-
    otfsftn.front_end(${frame}, "${side}", ${seed}, invert=${invert},
        level=${level},
        image=${image},
        leak=${leak},
        amplifier=${amplifier},
        smoothness=None if (${amplifier}) is None else ${smoothness},
        filter=${filter},
        filter_order=None if (${filter}) is None else ${filter_order},
        offset=${offset},
        tone=${tone},
        tone_frequency=None if (${tone}) is None else ${tone_frequency},
        second_tone=${second_tone},
        second_tone_frequency=None if (${second_tone}) is None else ${second_tone_frequency},
        neighbour=${neighbour},
        neighbour_frequency=None if (${neighbour}) is None else ${neighbour_frequency},
        neighbour_width=None if (${neighbour}) is None else ${neighbour_width},
        impulses=${impulses},
        impulse_rate=None if (${impulses}) is None else ${impulse_rate},
        notch=${notch},
        receive_image=${receive_image},
        dc=${dc},
        clip=${clip},
    )
  callbacks:
  - |-
    set_faults({"invert": ${invert},
        "level": ${level},
        "image": ${image},
        "leak": ${leak},
        "amplifier": ${amplifier},
        "smoothness": None if (${amplifier}) is None else ${smoothness},
        "filter": ${filter},
        "filter_order": None if (${filter}) is None else ${filter_order},
        "offset": ${offset},
        "tone": ${tone},
        "tone_frequency": None if (${tone}) is None else ${tone_frequency},
        "second_tone": ${second_tone},
        "second_tone_frequency": None if (${second_tone}) is None else ${second_tone_frequency},
        "neighbour": ${neighbour},
        "neighbour_frequency": None if (${neighbour}) is None else ${neighbour_frequency},
        "neighbour_width": None if (${neighbour}) is None else ${neighbour_width},
        "impulses": ${impulses},
        "impulse_rate": None if (${impulses}) is None else ${impulse_rate},
        "notch": ${notch},
        "receive_image": ${receive_image},
        "dc": ${dc},
        "clip": ${clip},
    })
  - otfsftn.warn_fixed(self.${id}, "seed", ${seed})

documentation: |-
  Adds the faults of radios and of a crowded band, for trying a receiver. None leaves a fault out. All tags stay where they are.

  Faults Of: around a channel, put one block for the transmitter before it, and one for the band and the receiver after it.
  Signal Level: that of the bursts at this block, against which the other levels count. It is -11.5 behind a Transmitter with its usual back-off for a radio, and -3 for symbols of unit energy at two samples a symbol.
  Filter Corner: of a Butterworth low-pass filter in each radio.
  Amplifier Back-off: how far its saturation lies above the signal.
  Clipping Level: how far the limit of I and of Q lies above the signal's RMS.

  docs/reference/radios.md says how much of each fault the receiver tolerates.

file_format: 1
