// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sounding/channel_sounder.h"

#include "kernels/air/rules.h"
#include "kernels/tracking/alignment.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

// Times are in symbols. These were set on EVA with one, two and twenty rays a tap, at 20 dB.
/// Paths are best in the middle of the tracker's history, which is so long before they are fitted.
/// A track has sorted its paths out after the second time. A burst waits for the third.
constexpr double best_lag = 200e3, mature_age = 600e3, longest_wait = 1200e3;
/// A fit that reaches back takes so many bursts at the most, and so many steps.
constexpr size_t most_reaching_runs = 24;
constexpr int reaching_steps = 6;
/// Later paths are the better ones unless they leave so many looks' noise more of a burst, and this
/// share more of it. A path has then come or gone in between.
constexpr double cost_slack = 30, share_slack = 0.02;
/// Paths explain a burst if they miss less than this share of its power, or of its noise.
constexpr double explained_share = 0.005, explained_of_noise = 0.15;
/// Paths last if those of so long ago miss less than this share of the channel.
constexpr double lasting_age = 75e3, lasting_share = 0.03;
/// A recording can wait, and many slow rays are then followed too.
constexpr double tracking_effort = 20;
/// Between two trials of the predictions, and between two of the paths that are kept for them.
constexpr double trial_period = 75e3, kept_period = 15e3;

/// As the tracker measures it, from the rows that hold little but noise.
double noise_of(const look_run& run, const fit_quality& fit)
{
    const Eigen::VectorXd say = run.noise_share.cwiseAbs2();
    return run.noise * (say.dot(fit.variances) + 0.1) / (say.sum() + 0.1);
}

bool is_usable(const look_run& run)
{
    return run.level > 0 && run.noise > 0 && run.observed.allFinite() && run.responses.allFinite();
}

/// Whether a burst was resampled for a clock offset that the next one refutes by more than a
/// symbol. Fading can make a sender's first burst look so, and its delays then drift as no path's
/// did.
bool is_mistimed(const received_burst& burst, const received_burst& next)
{
    const double undone = burst.found.clock_offset;
    return undone != 0 && std::abs(undone - next.found.clock_offset) * burst.symbols.size() > 1;
}

} // namespace

channel_sounder::channel_sounder(air_format_ptr link, std::optional<int> chosen)
    : sender(chosen), d_link(link), d_estimator(link), d_tracker(tracking_effort)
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
    if (channel.paths.empty())
        d_matures_at = run.middle + mature_age;
    if (d_tracker.is_awake(run.middle))
        d_tracker.follow(run, d_loops);
    if (d_past.empty() || run.middle - d_past.back().first > kept_period)
        d_past.emplace_back(run.middle, channel);
    while (d_past.size() > 1 && run.middle - d_past[1].first > ages.back())
        d_past.pop_front();
    if (channel.paths.empty())
        return;
    const auto errors = d_tracker.model().errors;
    d_is_lasting = std::any_of(errors.begin(), errors.end(), [](const prediction_error& error) {
        return error.age > lasting_age && error.share < lasting_share;
    });
    const double start = d_tracker.history_start();
    if (std::exchange(d_offered, channel.epoch) == channel.epoch)
        return void(offer(channel, start, newest));
    for (auto& one : d_waiting)
        if (one.looks && !(one.fit && one.fit->channel.epoch > one.looks->middle + best_lag))
            offer(channel, start, one);
    if (channel.epoch > d_matures_at && d_is_lasting) {
        d_matures_at = INFINITY;
        reach_back(channel, start);
    }
}

/// A young track cannot yet resolve its paths, and may go astray or lose bursts. So the paths that
/// it has come to are fitted to ever earlier bursts, for as long as they explain them.
void channel_sounder::reach_back(tracked_channel channel, double start)
{
    for (bool goes_on = true; goes_on; start -= best_lag) {
        const double from = start - best_lag, to = start + best_lag;
        std::vector<waiting*> within;
        for (auto& one : d_waiting)
            if (one.looks && one.looks->middle >= from && one.looks->middle < to)
                within.push_back(&one);
        if (within.empty() || within[0]->looks->middle >= start)
            return;
        channel.move_to(within.back()->looks->middle);
        look_history runs;
        const size_t count = std::min(within.size(), most_reaching_runs);
        for (size_t k = 0; k < count; ++k) {
            auto& run = runs.emplace_back(
                *within[k * (within.size() - 1) / std::max<size_t>(count - 1, 1)]->looks);
            run.wander.setZero();
            run.own = align(channel, run, true);
        }
        refine(channel, runs, reaching_steps, true, d_loops);
        if (channel.paths.empty() || !std::isfinite(channel.power()))
            return;
        goes_on = false;
        for (auto* one : within)
            if (one->looks->middle < start + best_lag / 2)
                goes_on |= offer(channel, within[0]->looks->middle, *one);
    }
}

bool channel_sounder::offer(const tracked_channel& channel, double start, waiting& one) const
{
    auto& run = *one.looks;
    run.wander.setZero();
    run.own = align(channel, run, true);
    follow_wander(channel, run);
    const double cost = explanation(channel, run, run.own).cost;
    const auto fit = judge(channel, run, run.own);
    const bool is_worse = !(cost < one.least_cost * (1 + share_slack) + cost_slack);
    one.least_cost = std::min(one.least_cost, cost);
    if ((is_worse && one.fit) ||
        !(fit.unexplained < std::max(explained_share * fit.power, explained_of_noise * run.noise)))
        return false;
    one.fit = {channel, run.own, start, d_is_lasting, fit.power};
    one.made.snr = std::max(fit.power - run.energy.sum(), 0.0) / noise_of(run, fit);
    one.made.pilot_spacing = run.span() * tracking_unit / (run.looks() - 1);
    return true;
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
        if (auto& made = oldest.made; oldest.fit)
            made.snapshots = snapshots_of(*oldest.fit, std::move(*oldest.looks), made.burst.found,
                                          d_link->pulse());
        else if (d_waiting.size() > 1 && is_mistimed(made.burst, d_waiting[1].made.burst))
            continue;
        due.push_back(std::move(oldest.made));
    }
    return due;
}

} // namespace gr::otfsftn::kernel
