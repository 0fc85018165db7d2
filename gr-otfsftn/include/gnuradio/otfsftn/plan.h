// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/frame_codec.h>
#include <gnuradio/otfsftn/kernel/mode_basis.h>

#include <functional>
#include <memory>
#include <vector>

namespace gr::otfsftn
{

/// What the blocks need of a FrameConfig.
struct frame_shape {
    size_t symbols;
    size_t prefix; ///< in symbols
    int sps;
    std::vector<float> taps;

    size_t samples() const { return (prefix + symbols) * sps + taps.size() - 1; }
};

/// What both ends agree on for a frame. It travels with the frame as its `plan` tag.
/// Mode n arrives as gains[n] sqrt(powers[n]) x[n] + CN(0, noise_variance gains[n]).
struct plan {
    frame_shape shape;
    bool cyclic; ///< the matched filter wraps its window, which makes a static channel circulant
    std::shared_ptr<const kernel::mode_basis> basis;
    std::vector<float> gains;  ///< xi
    std::vector<float> powers; ///< gamma
    std::vector<uint8_t> bits; ///< 0 for a mode that is off
    kernel::code_rate rate;
    float noise_variance;
    uint64_t check; ///< differs between plans that differ
};

using plan_sptr = std::shared_ptr<const plan>;

/// The plan of frame 0, 1, ... Called from a block's thread.
using plan_source = std::function<plan_sptr(uint64_t)>;

} // namespace gr::otfsftn
