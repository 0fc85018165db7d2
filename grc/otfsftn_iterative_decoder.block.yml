# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_iterative_decoder
label: Iterative Decoder
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- {id: max_passes, label: Passes, dtype: int, default: '12'}
- {id: view_interval, label: 'View interval (s, fixed)', dtype: real, default: '0.1', hide: part}
- {id: retries, label: Retries (fixed), dtype: int, default: '0', hide: "${ 'none' if retries else 'part' }"}

inputs:
- {label: z, domain: stream, dtype: complex}

outputs:
- {id: pdus, domain: message, optional: true}
- {id: frames, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: plan, domain: message, optional: true}
- {id: feedback, domain: message, optional: true, hide: '${ not retries }'}

asserts:
- ${ 1 <= max_passes <= 100 }
- ${ view_interval >= 0 }
- ${ 0 <= retries <= 255 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.iterative_decoder(${max_passes}, ${view_interval}, ${retries})
  callbacks:
  - set_max_passes(${max_passes})
  - otfsftn.warn_fixed(self.${id}, "view_interval", ${view_interval})
  - otfsftn.warn_fixed(self.${id}, "retries", ${retries})

documentation: |-
  The EVD Equalizer, the LLR Demapper and the Frame Decoder in a loop. A frame that fails its CRC is equalised again with what the decoder has learnt of its symbols, and so many frames arrive that one pass loses.

  It follows the Channel Estimator and ends the receive chain.

  Passes: the most that a frame gets. Only a frame that fails takes more than one.
  Retries: how often a frame is asked for again, of a Frame Encoder whose Air Plans have retries too. Connect the port feedback to that encoder.

  frames: for each frame, a dictionary with sequence, crc_ok, bytes, plan_id, passes, snr_db, evm_db and more, for a Link View or a Plan Chooser. A PDU's metadata has the same.
  At most once per view interval: symbols has the equalised symbols as a PDU, for a constellation sink; plan has the powers and bits, for a Mode View.

file_format: 1
