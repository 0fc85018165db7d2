// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/sender_track.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// A burst's frames reach the tracker so many bursts later, which lets threads decode the bursts
/// between, and makes the result the same for any number of them.
constexpr int frames_delay = 3;
/// Two clocks agree within so many symbols, and this share of the time that has passed.
constexpr double timing_slack = 16, clock_slack = 1e-4;
/// The symbols for which a time is carried on.
constexpr double longest_carry = 2e6;
/// One jump of the time may be a start or an underflow. The doubt of each falls by this factor with
/// each time that holds, and a sender with more than the second does not count its pauses.
constexpr double forgiveness = 0.7, most_doubt = 1.2;

} // namespace

std::future<std::optional<look_run>> frames_offer::take()
{
    is_taken = true;
    return d_promise.emplace().get_future();
}

void frames_offer::give(std::optional<look_run> looks)
{
    if (auto promise = std::exchange(d_promise, std::nullopt))
        promise->set_value(std::move(looks));
}

void sender_track::tell_time(frame_report& report, int sps)
{
    const double own = 1.0 * (report.found.start + report.found.lost_before) / sps;
    const double passed = d_told ? (own - d_told->second) / (1 + report.found.clock_offset) : 0;
    if (d_told && passed >= 0 && passed < longest_carry)
        report.sender_time = d_told->first + std::llround(passed);
    else
        d_doubt = 0; // a sender that was not asked for its time may have learnt to keep it
    if (const auto& control = report.header.control; control && control->time) {
        const double late = int64_t(report.sender_time.value_or(*control->time) - *control->time);
        d_doubt = forgiveness * d_doubt + (std::abs(late) > timing_slack + clock_slack * passed);
        d_told = {*(report.sender_time = control->time), own};
    }
    report.keeps_time = d_doubt < most_doubt;
}

path_tracker* sender_track::follow(look_run pilots, const std::shared_ptr<frames_offer>& offer,
                                   shared_loops& loops)
{
    for (++d_bursts; !d_frames.empty() && d_frames.front().first <= d_bursts; d_frames.pop_front())
        if (auto looks = d_frames.front().second.get())
            d_tracker.add_frames(std::move(*looks));
    if (!d_tracker.is_awake(pilots.middle) || !d_tracker.follow(std::move(pilots), loops))
        return nullptr;
    if (offer && d_tracker.wants_frames())
        d_frames.emplace_back(d_bursts + frames_delay, offer->take());
    return &d_tracker;
}

} // namespace gr::otfsftn::kernel
