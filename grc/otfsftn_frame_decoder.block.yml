# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_frame_decoder
label: Frame Decoder
category: '[OTFS-FTN]/Chain/Receive'
flags: [python]

parameters:
- {id: max_iterations, label: Iterations (fixed), dtype: int, default: '50'}
- {id: view_interval, label: 'View interval (s, fixed)', dtype: real, default: '0.1', hide: part}
- {id: retries, label: Retries (fixed), dtype: int, default: '0', hide: "${ 'none' if retries else 'part' }"}

inputs:
- {label: llr, domain: stream, dtype: float}

outputs:
- {id: pdus, domain: message, optional: true}
- {id: stats, domain: message, optional: true}
- {id: frames, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: plan, domain: message, optional: true}
- {id: feedback, domain: message, optional: true, hide: '${ not retries }'}

asserts:
- ${ max_iterations >= 1 }
- ${ view_interval >= 0 }
- ${ 0 <= retries <= 255 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.frame_decoder(${max_iterations}, ${view_interval}, ${retries})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "max_iterations", ${max_iterations})
  - otfsftn.warn_fixed(self.${id}, "view_interval", ${view_interval})
  - otfsftn.warn_fixed(self.${id}, "retries", ${retries})

documentation: |-
  Undoes the Frame Encoder. A PDU leaves only if every one of its frames passed the CRC.

  It follows the LLR Demapper and ends the receive chain.

  Iterations: the most that the LDPC decoder takes. It stops as soon as the parity checks hold.
  Retries: how often a frame is asked for again, of a Frame Encoder whose Air Plans have retries too. Connect the port feedback to that encoder.

  stats: after each frame, a dictionary of frames, frames_ok and that frame's iterations.

  The other ports speak only of bursts that came through a Channel Estimator.
  frames: for each frame, a dictionary with sequence, crc_ok, bytes, plan_id, snr_db, evm_db and more, for a Link View or a Plan Chooser. A PDU's metadata has the same.
  At most once per view interval: symbols has the equalised symbols as a PDU, for a constellation sink; plan has the powers and bits, for a Mode View.

file_format: 1
