// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/measured_frame.h"

#include <gnuradio/otfsftn/kernel/mapping/soft_symbols.h>
#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

namespace gr::otfsftn::kernel
{

/// A frame with all that has been learnt of it, which is kept for as long as it may be repaired.
struct received_frame : measured_frame {
    plan_ptr plan;
    // Of the first pass. Later ones that fail may have gone astray, so nothing of them is kept.
    soft_symbols equalized;
    std::vector<float> llr;
    bool fits_plan = false; ///< its modes did not disturb each other
    soft_buffer repairs;
    /// Of a frame that is known only from its bits under other plans, and so has none.
    frame_code moved_code{};

    /// Forgets all but its memory.
    void clear()
    {
        report = {};
        format = nullptr;
        channel.model = nullptr;
        plan = nullptr;
        equalized.resize(0);
        llr.clear();
        fits_plan = false;
        repairs.clear();
        moved_code = {};
    }

    frame_code code() const
    {
        return plan ? frame_code{plan->coded_bits(), plan->rate_index()} : moved_code;
    }
};

} // namespace gr::otfsftn::kernel
