// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/block_levels.h"

#include <gnuradio/otfsftn/kernel/pulse/air_pulse.h>

#include <functional>

namespace gr::otfsftn::kernel
{

/// Mends samples that are too large, as in an impulse, or too small, as where a converter clips.
class peak_repair
{
public:
    explicit peak_repair(const air_pulse& pulse);

    struct impulse {
        size_t sample;
        float ratio; ///< its power against the signal's
    };
    /// Zeroes the impulses in a part of a burst, and returns them.
    std::vector<impulse> blank_impulses(cfloat* samples, size_t n,
                                        const std::function<bool(size_t)>& is_pilot = {});

    struct clipping {
        float level = 0; ///< its square against the signal's power, or 0 if nothing was clipped
        bool is_hard = false; ///< the peaks were equal, so no noise came after the clipping
    };
    /// Restores flattened peaks in the samples that blank_impulses() had last. A burst fills only a
    /// part of the sampled band, and the true peaks are those that leave the rest of it empty.
    /// Unless it is thorough, it looks for hard clipping only. The offset is in cycles per symbol.
    clipping restore_peaks(cfloat* samples, size_t n, double carrier_offset, bool thorough);

private:
    float level_around(size_t block) const;

    const int d_sps;
    const double d_band_edge; ///< in cycles per symbol
    block_levels d_levels;
};

} // namespace gr::otfsftn::kernel
