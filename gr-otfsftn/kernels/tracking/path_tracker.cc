// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/path_tracker.h"

#include "kernels/tracking/alignment.h"
#include "kernels/tracking/path_search.h"

#include <utility>
#include <cstdio>
#include <cstdlib>

namespace gr::otfsftn::kernel
{
namespace
{

// No theory gives these. They were set on EVA from 5 Hz to 7.5 kHz and from 3 to 35 dB, with two
// radios' offsets. Times are in symbols, of which a long burst has 27,000.
constexpr size_t most_paths = 24;
constexpr int search_rounds = 5, paths_per_search = 3;
/// The runs that are kept: those of the last 0.1 s at 3.84 MHz, but no fewer and no more than so.
constexpr double longest_history = 400e3;
constexpr size_t least_runs = 6, most_runs = 24;
/// Between fits, while the paths explain the bursts and while they do not, and between searches.
constexpr double refit_period = 50e3, hurried_period = 12e3, search_period = 150e3;
/// Between bursts whose frames are taken too, if the pilots lie further apart than the second.
constexpr double frames_period = 75e3, sparse_spacing = 200;
/// The ages at which earlier models are tried.
constexpr double trial_ages[] = {40e3, 100e3, 240e3};

/// The fit of the pilots' noise is up to this factor low, and chance adds so many deviations.
constexpr double noise_doubt = 1.2, chance_deviations = 2;
/// What is unexplained calls for work above these shares of the noise and of the channel's power.
constexpr double notable_of_noise = 0.05, notable_of_power = 3e-4;
/// A burst is of another channel if the paths miss this share of it, and a fit is of no use if they
/// miss the second and more than the noise.
constexpr double lost_share = 0.3, poor_share = 0.03;
/// So many bursts of either kind end a track. It then rests, for twice as long each time.
constexpr int most_misses = 2, most_poor_fits = 4;
constexpr double first_rest = 200e3, longest_rest = 3.2e6;

} // namespace

path_tracker::fit_quality path_tracker::judge(const tracked_channel& channel, const look_run& run,
                                              const alignment& own)
{
    const int looks = run.looks();
    const auto residual = explanation(channel, run, own).residual;
    fit_quality fit{residual.rowwise().squaredNorm().cast<double>() / looks};
    fit.left = run.energy.dot(fit.variances);
    fit.power = run.energy.dot(run.observed.rowwise().squaredNorm().cast<double>()) / looks;
    // What is missed exceeds the noise. If it is slow, it also shows from each look to the next,
    // which needs no knowledge of the noise.
    const row_matrix<float> scaled = run.energy.cwiseSqrt().cast<float>().asDiagonal() * residual;
    row_matrix<float> next(scaled.rows(), 2 * looks);
    next << scaled.middleCols(1, looks - 1), scaled.col(0), scaled.rightCols(looks - 1),
        scaled.col(looks);
    const double lasting = std::abs(inner_products(scaled, next).mean());
    const double chance = chance_deviations * run.energy.norm() / std::sqrt(looks);
    fit.unexplained =
        std::max(std::max(fit.left - noise_doubt * run.energy.sum(), lasting) - chance, 0.0);
    return fit;
}

void path_tracker::restart()
{
    d_channel.paths.clear();
    d_runs.clear();
    d_past.clear();
    d_errors.clear();
    d_frames_at.reset();
    d_misses = 0;
}

/// One burst that the paths do not explain may have been disturbed, and is passed over.
bool path_tracker::is_lost(const fit_quality& predicted)
{
    if (predicted.unexplained < lost_share * predicted.power)
        return (d_misses = 0);
    return ++d_misses;
}

bool path_tracker::follow(look_run pilots)
{
    if (!(pilots.level > 0 && pilots.observed.allFinite() && pilots.responses.allFinite() &&
          pilots.energy.allFinite()))
        return false;
    if (std::exchange(d_last_heard, pilots.middle) >= pilots.middle) {
        *this = {};
        d_last_heard = pilots.middle;
    }
    if (!d_channel.paths.empty()) {
        pilots.own = align(d_channel, pilots, true);
        follow_wander(d_channel, pilots);
        d_fit = judge(d_channel, pilots, pilots.own);
        // Short bursts need several to resolve the paths, and are kept until then.
        if (d_refitted - d_started > hurried_period && is_lost(d_fit)) {
            if (d_misses < most_misses)
                return false;
            d_poor_fits += d_errors.size() < 2;
            restart();
        }
    }
    if (d_channel.paths.empty()) {
        restart();
        d_started = d_refitted = pilots.start;
        d_channel.clock_offset = pilots.undone;
        pilots.own = {};
        pilots.wander.setZero();
    }
    d_runs.push_back(std::move(pilots));
    forget_old_runs();
    if (is_refit_due())
        refit();
    if (d_poor_fits >= most_poor_fits) {
        d_rest = std::clamp(2 * d_rest, first_rest, longest_rest);
        d_rests_until = d_last_heard + d_rest;
        d_poor_fits = 0;
        restart();
    }
    return !d_channel.paths.empty();
}

void path_tracker::add_frames(look_run frames)
{
    if (d_channel.paths.empty() || frames.middle < d_runs.front().middle - 1 ||
        !frames.observed.allFinite())
        return;
    frames.own = align(d_channel, frames, true);
    follow_wander(d_channel, frames);
    if (const auto fit = judge(d_channel, frames, frames.own); fit.left > lost_share * fit.power)
        return;
    d_frames_at = frames.middle;
    d_runs.insert(std::find_if(d_runs.begin(), d_runs.end(),
                               [&](const look_run& run) { return run.middle > frames.middle; }),
                  std::move(frames));
}

bool path_tracker::wants_frames()
{
    const bool is_sparse = last().span() * tracking_unit > sparse_spacing * last().looks();
    if (!is_sparse || last().middle - d_asked < frames_period)
        return false;
    d_asked = last().middle;
    return true;
}

void path_tracker::forget_old_runs()
{
    while (d_runs.size() > least_runs && last().middle - d_runs.front().middle > longest_history)
        d_runs.pop_front();
    // Short bursts are thinned where they lie densest for their age, which leaves no regular grid.
    while (d_runs.size() > most_runs) {
        const auto sparseness = [&](size_t r) {
            return (d_runs[r + 1].middle - d_runs[r - 1].middle) * d_runs[r].looks() /
                   std::sqrt(last().middle - d_runs[r].middle + 1);
        };
        size_t densest = 1;
        for (size_t r = 2; r + least_runs < d_runs.size(); ++r)
            densest = sparseness(r) < sparseness(densest) ? r : densest;
        d_runs.erase(d_runs.begin() + densest);
    }
}

static bool is_notable(double unexplained, double noise, double power)
{
    return unexplained > std::max(notable_of_noise * noise, notable_of_power * power);
}

bool path_tracker::is_refit_due() const
{
    const double waited = last().middle - d_refitted, known = d_refitted - d_started;
    const bool is_hurried = is_notable(d_fit.unexplained, last().noise, d_fit.power);
    return d_channel.paths.empty() ||
           waited > std::min(is_hurried ? hurried_period : refit_period, known / 4);
}

void path_tracker::grow(size_t latest)
{
    for (int round = 0; round < search_rounds && d_channel.paths.size() < most_paths; ++round) {
        const int room = std::min<int>(paths_per_search, most_paths - d_channel.paths.size());
        if (!add_paths(d_channel, d_runs, latest, room))
            break;
        refine(d_channel, d_runs, 3, false);
    }
}

void path_tracker::refit()
{
    const auto fits_badly = [&] {
        d_fit = judge(d_channel, last(), last().own);
        return is_notable(d_fit.unexplained, last().noise, d_fit.power);
    };
    d_channel.move_to(last().middle);
    refine(d_channel, d_runs, 3, true);
    const bool is_young = last().middle - d_started < search_period;
    if (fits_badly() || is_young || last().middle - d_searched > search_period) {
        // The paths have changed, and what they were holds the fit back.
        if (d_fit.unexplained > last().noise / 4 && !is_young && d_runs.size() > 2) {
            d_runs.erase(d_runs.begin(), d_runs.begin() + (d_runs.size() + 1) / 3);
            refine(d_channel, d_runs, 3, true);
        }
        size_t latest = d_runs.size() - 1;
        for (size_t r = 0; r < latest && !d_fit.unexplained; ++r)
            latest = d_runs[r].middle == d_frames_at ? r : latest;
        grow(latest);
        d_searched = last().middle;
    }
    d_refitted = last().middle;
    if (d_channel.paths.empty())
        return void(++d_poor_fits);
    follow_wander(d_channel, d_runs.back());
    fits_badly();
    try_predictions();
    const bool is_poor = d_channel.paths.size() + paths_per_search > most_paths &&
                         d_fit.unexplained > std::min(poor_share * d_fit.power, last().noise);
    d_poor_fits = is_poor ? d_poor_fits + 1 : d_errors.size() > 1 ? 0 : d_poor_fits;
    d_rest = d_errors.size() > 2 && !d_poor_fits ? 0 : d_rest;
    if (std::getenv("TV")) {
        std::printf("t %.0f runs %zu paths %zu var %.2f unex/noise %.3f eps %.2f wander %.2g err", last().middle / 3840, d_runs.size(), d_channel.paths.size(), d_fit.left / last().energy.sum(), d_fit.unexplained / last().noise, d_channel.clock_offset * 1e6, std::sqrt(last().wander.square().mean()));
        for (auto& e : d_errors) std::printf(" %.0f:%.0f", e.age / 3840, 10 * std::log10(e.share));
        std::puts("");
    }
}

void path_tracker::try_predictions()
{
    auto errors = std::exchange(d_errors, {});
    const tracked_channel* tried = nullptr;
    for (const double age : trial_ages) {
        const auto past = std::find_if(d_past.rbegin(), d_past.rend(), [&](const auto& earlier) {
            return d_channel.epoch - earlier.epoch >= age;
        });
        if (past == d_past.rend() || std::exchange(tried, &*past) == &*past)
            continue;
        const double left = judge(*past, last(), align(*past, last(), true)).left;
        double share = (std::max(left - d_fit.left, 0.0) + d_fit.unexplained) / d_fit.power + 1e-6;
        // An error counts at once, and is forgotten by halves.
        if (d_errors.size() < errors.size())
            share = std::max(share, std::sqrt(share * errors[d_errors.size()].share));
        d_errors.push_back({d_channel.epoch - past->epoch, share});
    }
    if (d_past.empty() || d_channel.epoch - d_past.back().epoch > trial_ages[0] / 2) {
        // As a plan request has them, which knows of neither.
        for (auto& path : d_past.emplace_back(d_channel).paths)
            path.growth = path.stretch = 0;
    }
    while (d_past.size() > 3 && d_channel.epoch - d_past[1].epoch > std::end(trial_ages)[-1])
        d_past.pop_front();
}

double path_tracker::noise() const
{
    // The rows that hold little but noise correct its first fit, unless they hold missed paths.
    const Eigen::VectorXd say = last().noise_share.cwiseAbs2();
    return last().noise * std::min((say.dot(d_fit.variances) + 0.1) / (say.sum() + 0.1), 1.5);
}

double path_tracker::error() const
{
    // Each complex unknown takes the noise of one look's row, and shares it among all looks.
    double looks = 0;
    for (const auto& run : d_runs)
        looks += run.energy.size() / run.energy.sum() * run.looks();
    return d_fit.unexplained + 4 * d_channel.paths.size() / looks +
 1.5 * last().energy.mean() / last().looks();
}

path_model path_tracker::model() const
{
    const auto& run = last();
    const double unit = tracking_unit / (1 + d_channel.clock_offset);
    path_model made{{}, noise(), d_fit.unexplained / d_fit.power, d_errors};
    for (const auto& path : d_channel.paths) {
        const auto heard = as_heard(d_channel, path, run, run.own);
        const channel_path middle{heard.gain / run.level, heard.delay, heard.turn / (2 * pi * unit),
                                  heard.drift / (2 * pi * unit * unit)};
        made.paths.push_back(middle.after((run.start - run.middle) / (1 + d_channel.clock_offset)));
    }
    std::sort(made.paths.begin(), made.paths.end(),
              [](const auto& a, const auto& b) { return std::norm(a.gain) > std::norm(b.gain); });
    return made;
}

channel_estimate path_tracker::estimate(const section_span& span, int shift) const
{
    const auto& run = last();
    const int paths = d_channel.paths.size(), knots = span.knots();
    const double step = knot_spacing * (1 + run.undone) / tracking_unit;
    const double first =
        (run.start + (shift + span.origin) * (1 + run.undone) - run.middle) / tracking_unit;
    const Eigen::ArrayXf u = Eigen::ArrayXf::LinSpaced(knots, first, first + step * (knots - 1));
    Eigen::ArrayXf wander(knots);
    for (int k = 0, m = 0; k < knots; ++k) {
        while (m + 2 < run.looks() && run.offsets[m + 1] < u[k])
            ++m;
        const float share =
            std::clamp((u[k] - run.offsets[m]) / (run.offsets[m + 1] - run.offsets[m]), 0.f, 1.f);
        wander[k] = (1 - share) * run.wander[m] + share * run.wander[m + 1];
    }
    // Steps of 1/128 symbol err by -48 dB, and let sections share their tables.
    const double late =
        std::round(128 * (d_channel.clock_offset - run.undone) * u[knots / 2] * tracking_unit) / 128;

    channel_estimate made;
    made.shapes = matrix::Identity(paths, paths);
    made.gains.resize(paths, 2 * knots);
    const double least = std::min(notable_of_noise * run.noise, 0.5 * d_fit.power / paths);
    double power = 1e-300, low = INFINITY, high = -INFINITY;
    for (int p = 0; p < paths; ++p) {
        const auto path = as_heard(d_channel, d_channel.paths[p], run, run.own);
        const Eigen::ArrayXf angles = float(std::arg(path.gain)) +
                                      u * (float(path.turn) + float(path.drift / 2) * u) + wander;
        // The chords between the knots fall short of the circle.
        const double size =
            std::abs(path.gain) / run.level * (1 + std::pow(path.turn * step, 2) / 12);
        const Eigen::ArrayXf sizes = float(size) * (1 + float(path.growth) * u);
        made.gains.row(p) << (sizes * angles.cos()).transpose(), (sizes * angles.sin()).transpose();
        made.delays.push_back(std::clamp<double>(path.delay + late, -2 * run.guard, 2 * run.guard));
        const double doppler = path.turn / (2 * pi * tracking_unit);
        power += size * size;
        made.doppler += size * size * doppler;
        low = size * size > least ? std::min(low, doppler) : low;
        high = size * size > least ? std::max(high, doppler) : high;
    }
    made.noise = noise();
    made.error = error();
    made.doppler /= power;
    made.spread = std::max(high - low, 0.0) / 2;
    return made;
}

} // namespace gr::otfsftn::kernel
