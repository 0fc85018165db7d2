# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_pilot_config
label: OTFS-FTN Pilots
category: '[OTFS-FTN]/Setup'
flags: [show_id, python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: slot, label: 'Slot (symbols, fixed)', dtype: int, default: '0'}
- {id: guard, label: 'Guard (symbols, fixed)', dtype: int, default: '0'}
- {id: version, label: Air format (fixed), dtype: int, default: '3', options: ['1', '2', '3']}
- id: max_doppler
  label: 'Largest Doppler (Hz, fixed)'
  dtype: raw
  default: None
  hide: ${ 'part' if max_doppler is None else 'none' }

value: ${ otfsftn.AirFormat(frame, slot, guard, version, max_doppler) }

asserts:
- ${ 0 <= slot <= 1024 and slot % 32 == 0 }
- ${ guard == 0 or 4 <= guard <= 48 }
- ${ version in (1, 2, 3) }
- ${ max_doppler is None or (version > 1 and max_doppler >= 0) }

templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.AirFormat(${frame}, ${slot}, ${guard}, ${version}, ${max_doppler})
  callbacks:
  - otfsftn.warn_fixed(self.get_${id}(), "slot", ${slot})
  - otfsftn.warn_fixed(self.get_${id}(), "guard", ${guard})
  - otfsftn.warn_fixed(self.get_${id}(), "version", ${version})
  - otfsftn.warn_fixed(self.get_${id}(), "max_doppler", ${max_doppler})

documentation: |-
  A frame with other pilots or another air format than the default. Name this variable as the Frame of the Air Plans and of the chain's blocks, at both ends.

  Slot: the payload between two pilots. A longer one costs less and follows less Doppler.
  Guard: the silence each side of a pilot, and so the longest delay that is measured.
  0 picks the value that suits EVA with 7.5 kHz of Doppler.

  The rest matters only to a transmitter, since a receiver learns it from the air.
  Air format: 2 reaches receivers of version 0.2.0, and 1 those of 0.1.0. Format 1 has no retries, no sender's number and fewer code rates, and needs 15 dB of back-off.
  Largest Doppler: from air format 2 on, spaces the pilots as far as this shift allows, in place of the slot. None keeps the slot.

file_format: 1
