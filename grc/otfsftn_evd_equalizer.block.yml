# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_evd_equalizer
label: EVD Equalizer
category: '[OTFS-FTN]/Paper Chain'
flags: [python]

inputs:
- {label: z, domain: stream, dtype: complex}

outputs:
- {label: y, domain: stream, dtype: complex}

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.evd_equalizer()

documentation: |-
  Takes the matched filter's output z to the delay-Doppler domain and separates the modes: y = D SFFT(z).

  Mode n comes out as xi sqrt(gamma) x, with uncorrelated noise whose variance is xi times the channel's. D comes from the frame's "plan" tag.

file_format: 1
