// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include <future>

namespace gr::otfsftn::kernel
{

/// A stream that feeds a radio cannot stand still for an exact design. So a frame is designed on
/// another thread for a time that lies ahead, and the stream is silent until then. Times are the
/// sender's, in symbols.
class design_ahead
{
public:
    struct outcome {
        bool waits;    ///< no frame may be sent yet
        plan_ptr plan; ///< of the one frame that may be sent now, or null for open loop
    };
    /// For a burst whose preamble would have this time.
    outcome poll(const moving_plan_ptr& moving, uint64_t time);
    /// The time of the frame that is being designed.
    std::optional<uint64_t> due() const { return d_due; }
    void cancel() { d_due.reset(); }

private:
    std::future<plan_ptr> d_design;
    std::optional<uint64_t> d_due;
    double d_lead = 64e3; ///< how far ahead a design begins
};

} // namespace gr::otfsftn::kernel
