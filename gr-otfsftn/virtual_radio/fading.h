// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"

#include "kernels/channel/trace.h"

#include <map>
#include <optional>

namespace gr::otfsftn::virtual_radio
{

/// A power-delay profile.
struct profile {
    std::vector<double> delays; ///< seconds
    std::vector<double> powers;
    double delay_spread; ///< seconds, or 0 if the delays do not scale with it
    /// If the first tap is a line of sight, its share of the maximum Doppler, and else 0.
    double line_of_sight;
};

/// By name. The tables are in maths/profiles.py, and the package hands them over on import.
const std::map<std::string, profile>& profiles();

/// The package reads a trace or a paths file, since it has the only reader. What that refuses is
/// thrown.
kernel::trace_cue open_trace(const std::string& file, bool unit_power);

/// The channel from one transmitter to one receiver. It depends on the time alone, and not on
/// which samples went through it before.
class fading
{
public:
    struct settings {
        profile taps;
        double doppler; ///< the maximum, in Hz
        int rays;       ///< in each tap
        unsigned seed;  ///< the receiver's
        /// In place of all those. It begins with the first sample that is heard of a transmitter.
        std::optional<kernel::trace_cue> trace = {};

        /// How many samples before its own an output depends on.
        int64_t memory(double rate) const;
    };

    /// How many samples after its own an output depends on.
    static constexpr int64_t lookahead = kernel::channel::lookahead;

    /// Draws the paths as draw_paths() in maths/profiles.py does, and scales them to unit power. A
    /// trace begins at the sample `now`.
    fading(const settings& chosen, unsigned transmitter_seed, double rate, int64_t now);

    bool serves(unsigned transmitter_seed, double rate) const
    {
        return transmitter_seed == d_transmitter_seed && rate == d_rate;
    }

    /// The input is for this time widened by the memory and the lookahead. The output, which is for
    /// this time, lasts until the next call.
    cfloat* apply(const cfloat* samples, span time);

private:
    const unsigned d_transmitter_seed;
    const double d_rate;
    const int64_t d_memory, d_time_zero;
    kernel::channel d_channel{0};
    std::vector<cfloat> d_faded;
};

} // namespace gr::otfsftn::virtual_radio
