// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

#include <functional>
#include <memory>
#include <vector>

namespace gr::otfsftn
{

using kernel::frame_shape;

/// The arguments of a kernel::frame_plan for a known channel, as the blocks take them from C++.
/// Mode n arrives as gains[n] sqrt(powers[n]) x[n] + CN(0, noise_variance gains[n]).
struct plan {
    frame_shape shape; ///< of the frame
    bool cyclic; ///< the matched filter wraps its window, which makes a static channel circulant
    std::shared_ptr<const kernel::mode_basis> basis; ///< U and D
    std::vector<float> gains;                        ///< xi
    std::vector<float> powers;                       ///< gamma
    std::vector<uint8_t> bits;                       ///< 0 for a mode that is off
    kernel::code_rate rate;                          ///< of the LDPC code
    float noise_variance; ///< of the white noise before the matched filter
    uint64_t check;       ///< differs between plans that differ
};

/// A plan that blocks and tags share.
using plan_sptr = std::shared_ptr<const plan>;

/// The plan of frame 0, 1, ... Called from a block's thread.
using plan_source = std::function<plan_sptr(uint64_t)>;

} // namespace gr::otfsftn
