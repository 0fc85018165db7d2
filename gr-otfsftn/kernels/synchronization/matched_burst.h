// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/pulse/matched_filter.h"

#include <gnuradio/otfsftn/kernel/air/acquisition.h>

namespace gr::otfsftn::kernel
{

/// The symbols of a burst whose samples the synchronizer has given.
inline void match_burst(const air_pulse& pulse, const acquisition& found,
                        const std::vector<cfloat>& samples, received_burst& burst)
{
    burst.found = found;
    burst.symbols.resize(samples.size() / pulse.sps());
    burst.found.level =
        match_burst(pulse, samples.data(), burst.symbols.size(), burst.symbols.data());
}

} // namespace gr::otfsftn::kernel
