// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

namespace gr::otfsftn::kernel
{

/// A frame's coded bits, one per byte.
struct coded_frame {
    air_header header;         ///< as it applies to this frame
    std::vector<uint8_t> bits; ///< plan.coded_bits() of them
    plan_ptr plan = nullptr;   ///< its own, or null for the burst's
};

/// The frames that go behind one preamble.
struct coded_burst {
    plan_ptr plan; ///< of its first frame, and of all that have none of their own
    std::vector<coded_frame>
        frames;       ///< none if there is nothing to send; for control alone, one that is not sent
    size_t pause = 0; ///< the samples of silence that must follow it
};

} // namespace gr::otfsftn::kernel
