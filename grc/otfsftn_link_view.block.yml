# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_link_view
label: Link View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: frames, domain: message}

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.link_view(${frame})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Goodput and lost frames over the last 30 seconds, from the frames port of the Frame Decoder or the Receiver. Below them stand the latest SNR, EVM, rate and loss as numbers.

  A frame is lost if its CRC fails or its sequence number is skipped. Times in which nothing was heard are grey, and count as no loss. Each point is measured on the last 256 frames or fewer of half a second. Goodput is per second of signal, so a throttled simulation shows the true figure.

file_format: 1
