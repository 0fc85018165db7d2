// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sounding/snapshots.h"

#include "kernels/estimation/path_fit.h"
#include "kernels/tracking/tracked_estimate.h"

namespace gr::otfsftn::kernel
{
namespace
{

// These were set on EVA with one and twenty rays a tap from 0 to 300 Hz, at 20 dB.
/// Paths are not told apart within so many symbols, and so many cycles a symbol.
constexpr double same_delay = 0.08, same_doppler = 1.5 / 400e3;

/// Paths that do not last are fitted anew if they exceed the channel's power by this factor. That
/// takes so many symbols on each side, at so many times, down to this share of the power.
constexpr double most_excess = 1.2, refit_reach = 100e3, refit_times = 32, refit_share = 1e-4;

/// The tracker gives a path that swells as two that beat, and may leave pairs that cancel. Their
/// powers would then not add up to the channel's, so each such pair becomes the one path that it
/// amounts to at time zero.
void merge_unresolved(std::vector<channel_path>& paths)
{
    const auto distance = [](const channel_path& a, const channel_path& b) {
        return std::max(std::abs(a.delay - b.delay) / same_delay,
                        std::abs(a.doppler - b.doppler) / same_doppler);
    };
    while (true) {
        size_t first = 0, second = 0;
        double least = 1;
        for (size_t p = 0; p < paths.size(); ++p)
            for (size_t q = 0; q < p; ++q)
                if (const double apart = distance(paths[p], paths[q]); apart < least)
                    least = apart, first = q, second = p;
        if (first == second)
            return;
        auto& kept = paths[first];
        const auto other = paths[second];
        kept.gain += other.gain;
        // This keeps the sum's slopes in time and frequency, unless the two all but cancel.
        const double share = std::clamp(std::real(other.gain / kept.gain), -1.0, 2.0);
        for (const auto place :
             {&channel_path::delay, &channel_path::doppler, &channel_path::drift})
            kept.*place += (std::isfinite(share) ? share : 0) * (other.*place - kept.*place);
        paths.erase(paths.begin() + second);
    }
}

/// Many slow rays can be fitted by a few strong paths that cancel, whose powers mean nothing. A
/// pursuit gives the same channel by paths that hardly overlap.
std::vector<channel_path> without_cancelling(const tracked_fit& fit, const look_run& run,
                                             const air_pulse& pulse)
{
    const double half = run.span() * tracking_unit / 2;
    const double from = std::clamp(fit.history_start - run.middle, -refit_reach - half, -half);
    const double to = std::clamp(fit.channel.epoch - run.middle, half, refit_reach + half);
    const auto [mean, spread] = fit.channel.turns();
    const double turned = mean - run.carrier,
                 cycles = spread * (to - from) / (2 * pi * tracking_unit);
    const int times = std::clamp(8 * cycles, refit_times, 8 * refit_times);
    const int first_lag = -run.guard / 2 - 2, lags = 2 * run.guard + 4;
    sampled_response response{first_lag, int((to - from) / (times - 1)) + 1,
                              run.middle - run.start + from, Eigen::MatrixXcd::Zero(lags, times)};
    for (const auto& path : fit.channel.paths) {
        auto heard = as_heard(fit.channel, path, run, run.own);
        heard.turn -= turned;
        for (int t = 0; t < times; ++t) {
            const auto now = heard.after((from + t * response.step) / tracking_unit);
            for (int l = 0; l < lags; ++l)
                response.taps(l, t) +=
                    now.gain / run.level *
                    pulse.response(first_lag + l - now.delay, pulse_kind::flattened);
        }
    }
    auto paths = fit_paths(pulse, std::move(response), {refit_share * fit.power, 48, 1, 3});
    for (auto& path : paths) {
        path.gain *= std::polar(1.0, turned * (run.start - run.middle) / tracking_unit);
        path.doppler += turned / (2 * pi * tracking_unit);
    }
    return paths;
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

std::vector<snapshot> snapshots_of(const tracked_fit& fit, look_run run, const acquisition& found,
                                   const air_pulse& pulse)
{
    // A burst's own turn is that of the oscillators, and no part of the channel.
    run.own = {fit.own.phase, 0, fit.own.delay};
    auto paths = paths_of(fit.channel, run);
    for (auto& path : paths)
        path.doppler /= 1 + fit.channel.clock_offset;
    const double middle = run.middle - run.start, half = run.span() * tracking_unit / 2;
    const auto at = [&](double time) {
        auto made = snapshot_of(paths, found, time);
        merge_unresolved(made.paths);
        return made;
    };
    double sum = 0;
    for (const auto& path : at(middle).paths)
        sum += std::norm(path.gain / run.level);
    if (!fit.is_lasting && sum > most_excess * fit.power)
        paths = without_cancelling(fit, run, pulse);
    return {at(middle - half), at(middle), at(middle + half)};
}

} // namespace gr::otfsftn::kernel
