# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_pilot_config
label: OTFS-FTN Pilots
category: '[OTFS-FTN]/Setup'
flags: [show_id, python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: slot, label: Slot (symbols), dtype: int, default: '0'}
- {id: guard, label: Guard (symbols), dtype: int, default: '0'}

value: ${ otfsftn.AirFormat(frame, slot, guard) }

asserts:
- ${ 0 <= slot <= 1024 and slot % 32 == 0 }
- ${ guard == 0 or 4 <= guard <= 48 }

templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.AirFormat(${frame}, ${slot}, ${guard})

documentation: |-
  A frame with other pilots than the default. Name this variable as the Frame of the Air Plans and of the chain's blocks, at both ends.

  Slot: the payload between two pilots. A longer one costs less and follows less Doppler.
  Guard: the silence each side of a pilot, and so the longest delay that is measured.
  0 picks the value that suits EVA with 7.5 kHz of Doppler.

file_format: 1
