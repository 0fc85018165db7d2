# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_link_view
label: Link View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: title, label: Title (fixed), dtype: string, default: Goodput and frame errors, hide: part}
- {id: full_scale, label: 'Full scale (Mbit/s, fixed)', dtype: real, default: '0', hide: part}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: frames, domain: message}

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }
- ${ full_scale >= 0 }

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.link_view(${frame}, ${title}, ${full_scale})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "title", ${title})
  - otfsftn.warn_fixed(self.${id}, "full_scale", ${full_scale})

documentation: |-
  Goodput and lost frames over the last 30 seconds, from the frames port of the Frame Decoder or the Receiver. Below them stand the latest SNR, EVM, rate and loss as numbers.

  A frame is lost if its CRC fails or its sequence number is skipped. Times in which nothing was heard are grey, and count as no loss. Each point is measured on the last 256 frames or fewer of half a second. Goodput is per second of signal, so a throttled simulation shows the true figure.

  Full scale: the goodput's axis reaches at least this far. Give two views the same to compare them.

file_format: 1
