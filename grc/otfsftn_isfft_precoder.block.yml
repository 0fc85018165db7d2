# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_isfft_precoder
label: ISFFT Precoder
category: '[OTFS-FTN]/Chain/Transmit'
flags: [python]

parameters:
- {id: plan, label: Own plan (fixed), dtype: raw, default: None, hide: "${ 'part' if plan is None else 'none' }"}

inputs:
- {label: x, domain: stream, dtype: complex}

outputs:
- {label: s, domain: stream, dtype: complex}
- {label: Xp, domain: stream, dtype: complex, optional: true}

asserts:
- ${ plan is None or isinstance(plan, (otfsftn.AirPlans, otfsftn.Plan)) }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.isfft_precoder(${plan})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "plan", ${plan})

documentation: |-
  Precodes a frame's M*N symbols x onto the delay-Doppler grid Xp, and takes the grid to the time domain by the ISFFT and the Heisenberg transform.

  It goes between the Gray QAM Mapper and the Burst Framer. For a known channel the FTN Pulse Shaper follows at once.

  The precoder comes from the frame's "plan" tag. In open loop there is none, and Xp is x.

  Own plan: None uses that tag. To send a bare stream of your own symbols, of unit mean energy, name an OTFS-FTN Air Plans variable. The block keeps the open-loop plan that the variable has at the start.

  Xp: the grid, for a Grid View. Item m + M*n of a frame is delay bin m of Doppler bin n.

file_format: 1
