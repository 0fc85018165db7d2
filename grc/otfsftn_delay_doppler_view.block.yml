# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_delay_doppler_view
label: Delay-Doppler View
category: '[OTFS-FTN]/Instruments'
flags: [python, need_qt_gui]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame, options: [frame]}
- {id: max_delay, label: 'Max delay (s, fixed)', dtype: real, default: 3e-6, hide: part}
- {id: max_doppler, label: 'Max Doppler (Hz, fixed)', dtype: real, default: 15e3, hide: part}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: channel, domain: message}

asserts:
- ${ isinstance(frame, otfsftn.FrameConfig) }
- ${ max_delay > 0 }
- ${ max_doppler > 0 }

templates:
  imports: |-
    from gnuradio import otfsftn
    from gnuradio.otfsftn import views as otfsftn_views
  make: |-
    otfsftn_views.delay_doppler_view(${frame}, ${max_delay}, ${max_doppler})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "max_delay", ${max_delay})
  - otfsftn.warn_fixed(self.${id}, "max_doppler", ${max_doppler})

documentation: |-
  A heat map of the paths from the channel port of the Channel Estimator or the Receiver, or from the Delay-Doppler Channel's paths port.

  Each path is drawn one delay bin by one Doppler bin wide, in dB from the strongest point. An estimate counts delays from the first path and Dopplers from their mean.

  While the receiver tracks the paths, each has a red ring. The line below then says how well they predict: the share of the channel's power that the paths of about 25 ms ago missed, in dB. Otherwise it says "Not tracked".

file_format: 1
