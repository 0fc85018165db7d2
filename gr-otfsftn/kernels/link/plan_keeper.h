// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/link/burst_plans.h"
#include "kernels/link/link_clock.h"

#include <utility>

namespace gr::otfsftn::kernel
{

/// Which plan a sender has in force. Any thread may use it.
class plan_keeper
{
public:
    explicit plan_keeper(const link_clock& clock) : d_clock(clock) {}

    followed_plan in_force() const
    {
        const std::lock_guard lock(d_mutex);
        return current();
    }
    bool has_lapsed() const { return d_clock.now() >= d_lapses_at; }
    void renew() { d_lapses_at = d_clock.now() + d_clock.plan_lifetime(); }

    void set_default(plan_ptr plan)
    {
        const std::lock_guard lock(d_mutex);
        d_default = std::move(plan);
    }

    /// See frame_scheduler::follow().
    void follow(followed_plan plan, uint64_t delay, plan_ptr fallback)
    {
        const std::lock_guard lock(d_mutex);
        d_followed = current(); // one that has lapsed must not return during the delay
        d_upcoming = std::move(plan);
        d_fallback = std::move(fallback);
        d_delay = delay;
        renew();
        count_down(0);
    }

    void note_frames(uint64_t frames)
    {
        const std::lock_guard lock(d_mutex);
        count_down(frames);
    }

private:
    void count_down(uint64_t frames)
    {
        if (d_upcoming && (d_delay -= std::min(d_delay, frames)) == 0)
            d_followed = *std::exchange(d_upcoming, std::nullopt);
    }

    followed_plan current() const
    {
        const auto& plan = d_followed.plan;
        if (!plan || !has_lapsed())
            return plan ? d_followed : followed_plan{d_default};
        return {d_fallback && d_default->payload_bytes() >= plan->payload_bytes() ? d_fallback
                                                                                  : d_default};
    }

    const link_clock& d_clock;
    std::atomic<uint64_t> d_lapses_at = 0;
    mutable std::mutex d_mutex;
    plan_ptr d_default, d_fallback;
    followed_plan d_followed;
    std::optional<followed_plan> d_upcoming;
    uint64_t d_delay = 0;
};

} // namespace gr::otfsftn::kernel
