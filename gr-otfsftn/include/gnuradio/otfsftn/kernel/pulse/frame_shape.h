// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::otfsftn::kernel
{

/// What the blocks need of a FrameConfig.
struct frame_shape {
    size_t symbols;          ///< M N
    size_t prefix;           ///< in symbols
    int sps;                 ///< samples per symbol
    std::vector<float> taps; ///< of the RRC pulse, one a sample
    size_t delay_bins = 0;   ///< M, or 0 for a grid of one column

    /// Of one frame, with its prefix and both tails of the pulse.
    size_t samples() const { return (prefix + symbols) * sps + taps.size() - 1; }
};

} // namespace gr::otfsftn::kernel
