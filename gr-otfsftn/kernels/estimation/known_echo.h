// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/preamble.h"

#include <gnuradio/otfsftn/kernel/air/air_format.h>

#include <Eigen/Core>

namespace gr::otfsftn::kernel
{

/// The first whitened symbols of a burst that came by one path of this delay, as far as they are
/// due to its lead-in, its preamble and its first pilot. The format is of version 1, or a head.
inline Eigen::VectorXcf known_echo(const air_format& format, double delay, int count)
{
    const auto& known = format.known_symbols();
    const int period = preamble::of(format.version()).period;
    const int end = format.pilots()[0] + format.zone();
    Eigen::VectorXcf echo = Eigen::VectorXcf::Zero(count);
    for (int lag = -air_pulse::response_reach; lag < 2 * air_pulse::response_reach; ++lag) {
        const float weight = format.pulse().response(lag - delay, pulse_kind::flattened);
        // The lead-in continues the first period backwards.
        for (int r = 0; weight != 0 && r < count && r - lag < end; ++r)
            echo[r] += weight * known[r < lag ? (r - lag + 8 * period) % period : r - lag];
    }
    return echo;
}

} // namespace gr::otfsftn::kernel
