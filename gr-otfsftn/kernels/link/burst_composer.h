// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/framing/pdu_framer.h"
#include "kernels/link/design_ahead.h"
#include "kernels/link/plan_keeper.h"
#include "kernels/link/send_window.h"
#include "kernels/link/sender_time.h"

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>

namespace gr::otfsftn::kernel
{

/// Decides what goes into a sender's next burst: control, frames that are owed, and new data.
class burst_composer
{
public:
    using pdu_source = frame_scheduler::pdu_source;

    burst_composer(const plan_ptr& first, link_settings given);

    void check(const plan_ptr& plan) const;
    bool is_announcing() const
    {
        const std::lock_guard lock(mutex);
        return !to_announce.empty();
    }
    std::optional<uint64_t> deadline() const;
    /// The bytes that fit the next burst's first frame. It fixes the plan that is followed.
    size_t promise_capacity();
    /// Whether the plan in force waits for its designs.
    bool designs_ahead(const followed_plan& followed) const
    {
        return is_unbroken && followed.moving && followed.moving->is_slow();
    }
    /// See frame_scheduler::abandon_before().
    void abandon_before(uint64_t position);
    coded_burst next(const pdu_source& source, const burst_limits& limits)
    {
        auto burst = compose(source, limits);
        finish(burst, limits);
        return burst;
    }

    const plan_ptr robust;
    const link_settings settings;
    link_clock clock;
    plan_keeper plans;

    // Of the sending thread.
    sender_time time;
    pdu_splitter pdu;
    send_window window;

    std::atomic<uint64_t> bursts = 0, frames = 0;

    // Of any thread.
    mutable std::mutex mutex;
    std::vector<uint8_t> to_announce;
    sender_counts counts;
    std::deque<std::vector<uint8_t>> to_control;
    uint64_t dropped_control = 0;
    std::atomic<bool> is_time_wanted = false, is_unbroken = false;
    std::atomic<int> duty = plan_request::full_duty;
    plan_ptr last_moved; ///< the last burst's first plan, if that was one that moves

private:
    air_header header_for(const frame_plan& plan, air_content content) const;
    send_window::entry cut(pdu_splitter& from, air_content content, const plan_ptr& plan,
                           const std::function<bool()>& more = {});
    void add(coded_burst& burst, const send_window::entry& frame, int redundancy = 0);
    void add_announcement(coded_burst& burst, size_t most);
    void add_shares(coded_burst& burst, burst_plans& plans, const acknowledgement& grant,
                    size_t frames);
    void add_again(coded_burst& burst, const send_window::frame_list& frames, burst_plans& in_force,
                   const burst_limits& limits, int redundancy = 0);
    void add_data(coded_burst& burst, burst_plans& in_force, const pdu_source& source, size_t most);
    coded_burst compose(const pdu_source& source, burst_limits limits);
    send_window::frame_list take_resends(const frame_plan& in_force, const burst_limits& limits);
    void finish(coded_burst& burst, const burst_limits& limits);
    /// Nothing while a design is under way. A frame that was designed ahead goes alone.
    std::optional<burst_plans> next_plans(burst_limits& limits);
    /// Puts the time into the control, if it is due and fits.
    void tell_time();
    void take_control();
    /// The silence that is due after a burst, over its length.
    double pause_ratio() const;
    size_t most_frames_of(const frame_plan& plan, const burst_limits& limits,
                          size_t codes = 1) const;

    std::optional<followed_plan> d_fixed; ///< for the next new frames, once it has been promised
    design_ahead d_ahead;
    bool d_is_waiting = false, d_moves = false; ///< for a design, and with the channel
    uint64_t d_last_burst = 0;                  ///< its time
    burst_control d_control;                    ///< of the burst that is being made
    pdu_splitter d_announcement;
    uint16_t d_sequence = 0, d_announcement_sequence = 0;
    plan_codec d_codec;
};

} // namespace gr::otfsftn::kernel
