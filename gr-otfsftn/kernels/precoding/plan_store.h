// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/frame_report.h>
#include <gnuradio/otfsftn/kernel/numerics/lru_cache.h>
#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include <deque>
#include <functional>
#include <mutex>

namespace gr::otfsftn::kernel
{

/// The plans that a receiver knows, by what headers call them. Any thread may use it.
class plan_store
{
public:
    /// The closed-loop plans that are kept for each sender. Dense ones are large, and come seldom.
    static constexpr size_t plan_memory = 64, dense_plan_memory = 12;
    /// What the plans that move may hold together. One of 255 paths can take over 12 MiB.
    static constexpr size_t most_moving_bytes = 128 << 20;
    using finder = std::function<plan_ptr(const air_header&)>;

    explicit plan_store(air_format_ptr link) : d_link(std::move(link)) {}

    void add(plan_ptr plan);
    void add(moving_plan_ptr plan);
    const air_format_ptr& link() const { return d_link; }
    /// The plan of a request, which is had from `design` whenever a header names it.
    void add(const plan_request& request, finder design);
    /// Is asked for a closed-loop plan that was not added.
    void set_finder(finder last_resort);

    /// The plan that a report's header names, or null. The format has that header's layout. A plan
    /// that moves needs about the sender's time, and the report gets what it tells of the plan.
    plan_ptr find(frame_report& report, const air_format_ptr& format);

private:
    struct entry {
        int id, rate_index;
        air_layout layout;
        std::optional<int> sender; ///< nothing if any may use it
        bool is_dense;
        finder get;
        moving_plan_ptr moving = nullptr;
        size_t moving_bytes = 0;
    };
    void add(entry latest);
    plan_ptr look_up(frame_report& report, const air_format_ptr& format);

    const air_format_ptr d_link;
    std::mutex d_mutex;
    std::deque<entry> d_entries; ///< the latest first
    lru_cache<std::tuple<air_layout, int, int>, plan_ptr> d_open_loop{8};
    finder d_finder;
};

} // namespace gr::otfsftn::kernel
