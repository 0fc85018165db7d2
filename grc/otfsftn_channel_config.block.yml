# SPDX-License-Identifier: GPL-3.0-or-later
id: otfsftn_channel_config
label: OTFS-FTN Channel
category: '[OTFS-FTN]/Setup'
flags: [show_id, python]

parameters:
- id: profile
  label: Profile
  dtype: enum
  default: eva
  options: [awgn, epa, eva, etu, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, ntn-tdl-a, ntn-tdl-b, ntn-tdl-c, ntn-tdl-d, rayleigh, rician, uniform, file]
  option_labels: [AWGN, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E, NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D, Rayleigh, Rician, Uniform, Paths file or trace]
- id: paths_file
  label: Paths file
  dtype: file_open
  hide: ${ 'none' if profile == 'file' else 'all' }
- id: unit_power
  label: Level
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Kept, Unit power]
  hide: ${ 'none' if profile == 'file' or unit_power else 'all' if profile == 'awgn' else 'part' }
- id: doppler
  label: Max Doppler (Hz)
  dtype: real
  default: '7500'
  hide: ${ 'all' if profile in ('awgn', 'file') else 'none' }
- id: rays
  label: Rays in a tap
  dtype: int
  default: '1'
  hide: ${ 'all' if profile in ('awgn', 'file') else 'part' if rays == 1 else 'none' }
- id: doppler_drift
  label: Doppler drift (Hz/s)
  dtype: real
  default: '0'
  hide: ${ 'all' if profile in ('awgn', 'file') else 'none' if doppler_drift else 'part' }
- id: delay_spread
  label: Delay spread (s)
  dtype: real
  default: 100e-9
  hide: ${ 'none' if profile.startswith(('tdl', 'ntn')) else 'all' }
- id: path_count
  label: Paths
  dtype: int
  default: '6'
  hide: ${ 'none' if profile == 'uniform' else 'all' }
- id: max_delay
  label: Max delay (s)
  dtype: real
  default: 2.51e-6
  hide: ${ 'none' if profile == 'uniform' else 'all' }
- id: frames_per_draw
  label: Frames per draw
  dtype: int
  default: '0'
  hide: ${ 'all' if profile == 'awgn' else 'part' if profile == 'file' else 'none' }
- id: repeat
  label: Time
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Restarts each frame, Runs on]
  hide: ${ 'all' if profile == 'awgn' else 'none' }
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}

value: ${ otfsftn.ChannelSchedule(otfsftn.ChannelSpec(paths_file if profile == 'file' else profile, doppler, seed, delay_spread, None, 0.0, rays if profile not in ('awgn', 'file') else 1, doppler_drift if profile not in ('awgn', 'file') else 0, path_count if profile == 'uniform' else 6, max_delay if profile == 'uniform' else 2.51e-6, False, unit_power), frames_per_draw, repeat) }

asserts:
- ${ doppler >= 0 }
- ${ 1 <= rays <= 128 }
- ${ 0 <= doppler_drift <= 1e6 }
- ${ delay_spread >= 0 }
- ${ path_count >= 1 and max_delay >= 0 }
- ${ frames_per_draw >= 0 }
- ${ seed >= 0 }

# No keywords: in a callback, GRC would put "self." before one that is also the name of a variable.
templates:
  imports: from gnuradio import otfsftn
  var_make: self.${id} = ${id} = otfsftn.ChannelSchedule(otfsftn.ChannelSpec(${paths_file if profile == 'file' else repr(str(profile))}, ${doppler}, ${seed}, ${delay_spread}, None, 0.0, ${rays if profile not in ('awgn', 'file') else 1}, ${doppler_drift if profile not in ('awgn', 'file') else 0}, ${path_count if profile == 'uniform' else 6}, ${max_delay if profile == 'uniform' else 2.51e-6}, False, ${unit_power}), ${frames_per_draw}, ${repeat})
  callbacks:
  - self.set_${id}(otfsftn.ChannelSchedule(otfsftn.ChannelSpec(${paths_file if profile == 'file' else repr(str(profile))}, ${doppler}, ${seed}, ${delay_spread}, None, 0.0, ${rays if profile not in ('awgn', 'file') else 1}, ${doppler_drift if profile not in ('awgn', 'file') else 0}, ${path_count if profile == 'uniform' else 6}, ${max_delay if profile == 'uniform' else 2.51e-6}, False, ${unit_power}), ${frames_per_draw}, ${repeat}))

documentation: |-
  A simulated channel, typed once. The Delay-Doppler Channel block and the OTFS-FTN Plan variable name this variable's ID.

  Profile: 3GPP Rayleigh taps, whose rays each have one Doppler drawn by Jakes' formula. A paths file has the columns gain_re, gain_im and either delay_taps, doppler_taps or delay_s, doppler_hz.
  A trace is such a file with a column time_s, as otfsftn sound writes it. Let time run on to play it. If time restarts, the trace moves on once for each draw.
  Level: Unit power scales each draw, or a whole trace, to a mean power of 1, which takes out a path loss.
  Paths, Max delay: Uniform has so many Rayleigh paths of equal power, with uniform delays and Dopplers.
  Rays in a tap: they share its delay and its power. With one, a tap turns but never fades, which flatters channel prediction.
  Doppler drift: the most that a ray's Doppler changes in a second. It adds up only where time runs on.
  Frames per draw: how many frames pass before the taps are drawn anew. 0 keeps the first draw.
  Time: if it restarts, every frame of a draw meets the same channel and one exact design serves them. Let it run on for a chain with a Burst Framer, as it would on the air.
  Seed: of the taps and of the noise.

file_format: 1
