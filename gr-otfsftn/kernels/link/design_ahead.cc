// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/design_ahead.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// With these factors on the lead, about one design in ten is late.
constexpr double after_late = 1.25, after_timely = 0.975;
/// In symbols. The first leaves room for a burst that sounds the channel.
constexpr double least_lead = 2048, longest_lead = 1e8;

} // namespace

design_ahead::outcome design_ahead::poll(const moving_plan_ptr& moving, uint64_t time)
{
    if (d_due && time < *d_due)
        return {true, nullptr};
    const bool is_busy =
        d_design.valid() && d_design.wait_for(std::chrono::seconds(0)) != std::future_status::ready;
    if (const auto due = std::exchange(d_due, std::nullopt)) {
        d_lead =
            std::clamp(d_lead * (is_busy ? after_late : after_timely), least_lead, longest_lead);
        if (!is_busy && time - *due < moving_plan::tick_symbols)
            return {false, d_design.get()};
    }
    if (is_busy)
        return {true, nullptr};
    const auto tick = moving->tick_at(time + d_lead);
    if (!tick) {
        // The model does not reach so far. The processor may yet become quicker.
        d_lead = std::max(d_lead * after_timely, least_lead);
        return {false, nullptr};
    }
    const uint64_t ahead = time + d_lead;
    d_due = ahead - (ahead - moving->request().model_time) % moving_plan::tick_symbols;
    d_design = std::async(std::launch::async, [moving, tick] { return moving->at({*tick, 0}); });
    return {true, nullptr};
}

} // namespace gr::otfsftn::kernel
