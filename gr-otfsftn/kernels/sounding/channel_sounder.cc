// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sounding/channel_sounder.h"

#include "kernels/air/rules.h"
#include "kernels/tracking/alignment.h"
#include "kernels/tracking/tracked_estimate.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

// Times are in symbols. These were set on EVA with one, two and twenty rays a tap, at 20 dB.
/// Paths are best in the middle of the tracker's history, which is so long before they are fitted.
/// They need the second time to be resolved, and a burst waits for no longer than the third.
constexpr double best_lag = 200e3, mature_age = 400e3, longest_wait = 700e3;
/// Later paths are the better ones unless they leave so many looks' noise more of a burst, and this
/// share more of it. A path has then come or gone in between.
constexpr double cost_slack = 30, share_slack = 0.02;
/// Paths explain a burst if they miss less than this share of its power, or of its noise.
constexpr double explained_share = 0.005, explained_of_noise = 0.15;
/// Between two trials of the predictions, and between two of the paths that are kept for them.
constexpr double trial_period = 75e3, kept_period = 15e3;

bool is_usable(const look_run& run)
{
    return run.level > 0 && run.noise > 0 && run.observed.allFinite() && run.responses.allFinite();
}

} // namespace

snapshot snapshot_of(const std::vector<channel_path>& paths, const acquisition& found, double time)
{
    const double carrier = found.inverted ? -found.carrier_offset : found.carrier_offset;
    snapshot made{time, {}};
    for (auto path : paths) {
        // The carrier was removed after the echo had taken its time.
        path.gain *= std::polar(found.level, 2 * pi * carrier * path.delay);
        path.doppler += carrier;
        made.paths.push_back(path.after(time));
    }
    return made;
}

channel_sounder::channel_sounder(air_format_ptr link, std::optional<int> chosen)
    : sender(chosen), d_link(link), d_estimator(link)
{
}

std::optional<air_header> channel_sounder::header_of(const received_burst& burst)
{
    if (rules::has_head[burst.found.version]) {
        const auto& header = burst.found.header;
        return header && is_readable(*header, d_estimator.head().version()) ? header : std::nullopt;
    }
    const auto report =
        d_estimator.measure(burst, false, nullptr, channel_track().next(burst.found))[0].report;
    return report.has_header() ? std::optional(report.header) : std::nullopt;
}

std::vector<sounded_burst> channel_sounder::add(received_burst burst, int end)
{
    const auto header = header_of(burst);
    if (!header) {
        ++bad_headers;
        return {};
    }
    sender = sender.value_or(header->sender);
    if (header->sender != sender) {
        ++others[header->sender];
        return {};
    }
    for (const auto& gap : burst.found.gaps)
        end = std::min(end, gap.first);
    const double now = 1.0 * (burst.found.start + burst.found.lost_before) / d_link->pulse().sps();
    auto looks = burst.found.header ? d_estimator.look(burst, end) : std::nullopt;
    auto& newest = d_waiting.emplace_back(waiting{{std::move(burst), end}, std::move(looks)});
    if (newest.looks && is_usable(*newest.looks))
        follow(newest);
    else
        newest.looks.reset();
    return release(now);
}

void channel_sounder::follow(waiting& newest)
{
    const auto& run = *newest.looks;
    newest.made.prediction_errors = try_predictions(run);
    const auto& channel = d_tracker.channel();
    d_track_start = channel.paths.empty() ? run.middle : d_track_start;
    if (d_tracker.is_awake(run.middle))
        d_tracker.follow(run, d_loops);
    if (d_past.empty() || run.middle - d_past.back().first > kept_period)
        d_past.emplace_back(run.middle, channel);
    while (d_past.size() > 1 && run.middle - d_past[1].first > ages.back())
        d_past.pop_front();
    if (channel.paths.empty())
        return;
    if (std::exchange(d_offered, channel.epoch) == channel.epoch)
        return offer(channel, newest);
    for (auto& one : d_waiting)
        if (one.looks)
            offer(channel, one);
}

void channel_sounder::offer(const tracked_channel& channel, waiting& one) const
{
    auto& run = *one.looks;
    const bool is_settled = !one.made.snapshots.empty() &&
                            *one.fitted_at > std::max(run.middle + best_lag, d_track_start + mature_age);
    if (is_settled)
        return;
    run.wander.setZero();
    run.own = align(channel, run, true);
    follow_wander(channel, run);
    const double cost = explanation(channel, run, run.own).cost;
    const auto fit = judge(channel, run, run.own);
    const bool is_worse = !(cost < one.least_cost * (1 + share_slack) + cost_slack);
    one.least_cost = std::min(one.least_cost, cost);
    if ((is_worse && !one.made.snapshots.empty()) ||
        !(fit.unexplained < std::max(explained_share * fit.power, explained_of_noise * run.noise)))
        return;
    one.fitted_at = channel.epoch;
    one.made.snr = std::max(fit.power - run.energy.sum(), 0.0) / run.noise;
    one.made.pilot_spacing = run.span() * tracking_unit / (run.looks() - 1);
    one.made.snapshots.clear();
    // A burst's own turn is that of the oscillators, and no part of the channel.
    run.own.turn = 0;
    auto paths = paths_of(channel, run);
    const double stretch = 1 + channel.clock_offset;
    for (auto& path : paths)
        path.doppler /= stretch;
    const double middle = run.middle - run.start, half = run.span() * tracking_unit / 2;
    for (const double time : {middle - half, middle, middle + half})
        one.made.snapshots.push_back(snapshot_of(paths, one.made.burst.found, time));
}

std::vector<double> channel_sounder::try_predictions(const look_run& run)
{
    if (run.middle - d_tried < trial_period)
        return {};
    d_tried = run.middle;
    std::vector<double> errors;
    for (const double age : ages) {
        const auto past = std::find_if(d_past.rbegin(), d_past.rend(), [&](const auto& earlier) {
            return run.middle - earlier.first >= age;
        });
        if (past == d_past.rend() || past->second.paths.empty()) {
            errors.push_back(past == d_past.rend() ? NAN : 1);
            continue;
        }
        // As a plan request has them, which knows of neither.
        auto channel = past->second;
        channel.move_to(past->first);
        for (auto& path : channel.paths)
            path.growth = path.stretch = 0;
        const auto fit = judge(channel, run, align(channel, run, true));
        errors.push_back(std::min(fit.unexplained / fit.power, 1.0));
    }
    return errors;
}

std::vector<sounded_burst> channel_sounder::release(double now)
{
    std::vector<sounded_burst> due;
    for (; !d_waiting.empty(); d_waiting.pop_front()) {
        auto& oldest = d_waiting.front();
        if (oldest.looks && now - oldest.looks->middle < longest_wait)
            break;
        due.push_back(std::move(oldest.made));
    }
    return due;
}

} // namespace gr::otfsftn::kernel
