// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/framing/pdu_framer.h"
#include "kernels/link/plan_keeper.h"
#include "kernels/link/send_window.h"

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
    std::optional<uint64_t> deadline() const
    {
        const std::lock_guard lock(mutex);
        return to_control.empty() ? window.deadline() : clock.now();
    }
    coded_burst next(const pdu_source& source, int most_frames)
    {
        auto burst = compose(source, most_frames);
        finish(burst);
        return burst;
    }

    const plan_ptr robust;
    const link_settings settings;
    link_clock clock;
    plan_keeper plans;

    // Of the sending thread.
    pdu_splitter pdu;
    plan_ptr fixed; ///< the plan of the next new frames, once capacity() has promised it
    send_window window;

    std::atomic<uint64_t> bursts = 0, frames = 0;

    // Of any thread.
    mutable std::mutex mutex;
    std::vector<uint8_t> to_announce;
    sender_counts counts;
    std::deque<std::vector<uint8_t>> to_control;
    uint64_t dropped_control = 0;
    std::atomic<bool> is_time_wanted = false;

private:
    air_header header_for(const frame_plan& plan, air_content content) const;
    send_window::entry cut(pdu_splitter& from, air_content content, const plan_ptr& plan,
                           const std::function<bool()>& more = {});
    void add(coded_burst& burst, const send_window::entry& frame, int redundancy = 0);
    void add_announcement(coded_burst& burst, size_t most);
    void add_shares(coded_burst& burst, const acknowledgement& grant, size_t frames);
    void add_again(coded_burst& burst, const std::vector<const send_window::entry*>& frames,
                   const plan_ptr& in_force, size_t most, int redundancy = 0);
    void add_data(coded_burst& burst, const pdu_source& source, size_t most);
    coded_burst compose(const pdu_source& source, int most_frames);
    void finish(coded_burst& burst);
    void take_control();
    size_t most_frames_of(const frame_plan& plan, int limit) const;

    burst_control d_control; ///< of the burst that is being made
    pdu_splitter d_announcement;
    uint16_t d_sequence = 0, d_announcement_sequence = 0;
    plan_codec d_codec;
};

} // namespace gr::otfsftn::kernel
