// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/require.h"

#include <gnuradio/otfsftn/kernel/air/air_header.h>

namespace gr::otfsftn::kernel
{

/// One row of the table below, with a value for each version of the air format.
template <typename T>
struct by_version {
    T values[latest_air_version];

    const T& operator[](int version) const
    {
        return values[require_range("the air format's version", version, 1, latest_air_version) -
                      1];
    }
};

/// All that differs between the air formats. Other code asks for a row, and never for a version.
namespace rules
{

// What goes on the air, as docs/air-format.md specifies it.

/// The oldest version with the same preamble, pilots and header code.
constexpr by_version<int> waveform{1, 2, 2};
/// The header comes ahead of the frames, and names their layout, their number and their sender.
/// Without a head it lies within a burst's one frame.
constexpr by_version<bool> has_head{false, true, true};
constexpr by_version<int> most_frames{1, 32, 32};
/// The frames that a sender may have unconfirmed.
constexpr by_version<int> most_kept_frames{32, 512, 512};
/// The first so many of fine_code_rates.
constexpr by_version<int> code_rates{8, 32, 32};
constexpr by_version<bool> has_cyclic{false, true, true};
/// A frame's length and its place in a message travel with it, and not in the header.
constexpr by_version<bool> frames_carry_flags{false, true, true};
constexpr by_version<bool> numbers_announcements_apart{false, true, true};
/// A sender that expects plans starts with short bursts. Older formats keep the bursts they had.
constexpr by_version<bool> opens_with_short_bursts{false, false, true};
/// Several PDUs may share a frame.
constexpr by_version<bool> packs_pdus{false, false, true};
/// Headers name a destination, and plan requests their addressee.
constexpr by_version<bool> has_addresses{false, false, true};
/// Control blocks may follow the frames, and with their help a frame can move to another plan.
constexpr by_version<bool> has_control{false, false, true};
///@{
/// The widths of fields in a head's header.
constexpr by_version<int> modulation_bits{0, 3, 2};
constexpr by_version<int> repairs_bits{0, 6, 5};
constexpr by_version<int> lag_bits{0, 10, 9};
///@}
/// A pilot is a word of five symbols, and not one tall symbol.
constexpr by_version<bool> spreads_pilots{false, true, true};
constexpr by_version<int> least_zone{0, air_format::least_zone, air_format::least_zone};
/// Pilot m has the phase pi m (m + this) / 16.
constexpr by_version<int> pilot_chirp_offset{0, 1, 1};
constexpr by_version<float> header_amplitude{1, 1.41421356f, 1.41421356f};
/// In dB. About one sample in a million is then clipped.
constexpr by_version<double> backoff_db{15, 11.5, 11.5};

// What the receiver has been tuned to.

/// On noise the repetition test's metric of n products exceeds x with probability exp(-n x^2). The
/// preambles have 64 and 96, which gives 4e-5 and 3e-5.
constexpr by_version<float> repetition_threshold{0.4f, 0.33f, 0.33f};
/// The multiples of the periods' rate that are tried each way: 600 kHz at 3.84 MHz.
constexpr by_version<int> carrier_steps{0, 2, 2};
/// A pattern that is matched in parts does not fade within itself on a fast channel.
constexpr by_version<int> match_parts{1, 2, 2};
/// Noise alone gives a delay a larger share of the match once in a hundred, or less often.
constexpr by_version<float> noise_share{0.04f, 0.065f, 0.065f};
/// Rounds of the Doppler fit. A burst of many frames has more pilots, and so needs fewer.
constexpr by_version<int> doppler_rounds{8, 2, 2};
/// So many pilots bear more rounds of the delay fit, and share their cost. With spread pilots the
/// fewer rounds leave the noise 1 dB low, which only the reading of a head can afford.
constexpr by_version<int> many_pilots{24, 7, 7};
/// What the estimator's model leaves out, relative to the burst's power. It is less where no data
/// lies at the band's edge.
constexpr by_version<double> noise_floor{1e-4, 2e-5, 2e-5};
/// Scales the noise that an estimate takes for paths. Measured with guards of 6 to 46.
constexpr by_version<double> overfit_scale{1, 0.72, 0.72};
/// Data disturbs the pilots of a frame whose SINR has less than this factor to spare.
constexpr by_version<double> refining_margin{10, 3, 3};
/// The equaliser's formula leaves out the band edge, its own short cuts and the radio's faults, so
/// errors exceed it by about this factor: the mean over the channels of tests/estimation.
constexpr by_version<float> usual_excess{1.25f, 1.07f, 1.07f};

} // namespace rules

inline bool is_known(int version) { return version >= 1 && version <= latest_air_version; }

/// Whether a receiver that has found one version's preamble can read a burst with this header.
inline bool is_readable(const air_header& header, int found_version)
{
    return is_known(header.version) && header.antennas == 1 &&
           rules::waveform[header.version] == rules::waveform[found_version];
}

} // namespace gr::otfsftn::kernel
