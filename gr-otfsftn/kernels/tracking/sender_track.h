// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tracking/path_tracker.h"

#include <gnuradio/otfsftn/kernel/air/frame_report.h>

#include <future>

namespace gr::otfsftn::kernel
{

/// A decoder's promise to give a burst's frames to the tracker, if that takes the offer. One that
/// is dropped gives none.
class frames_offer
{
public:
    ~frames_offer() { give(std::nullopt); }
    bool is_taken = false;

    std::future<std::optional<look_run>> take();
    void give(std::optional<look_run> looks);

private:
    std::optional<std::promise<std::optional<look_run>>> d_promise;
};

/// What a receiver keeps of one sender from burst to burst: its paths and its time.
class sender_track
{
public:
    /// Sets the sender's time in the report of a burst with a header.
    void tell_time(frame_report& report, int sps);
    /// Gives the tracker a burst's pilots, and returns it if it follows them.
    path_tracker* follow(look_run pilots, const std::shared_ptr<frames_offer>& offer,
                         shared_loops& loops);

private:
    path_tracker d_tracker;
    /// Frames that are being decoded, and the burst at which each is due.
    std::deque<std::pair<uint64_t, std::future<std::optional<look_run>>>> d_frames;
    uint64_t d_bursts = 0;
    /// The last time that the sender told, and the receiver's own then.
    std::optional<std::pair<uint64_t, double>> d_told;
    double d_doubt = 0; ///< grows with each time that jumps
};

} // namespace gr::otfsftn::kernel
