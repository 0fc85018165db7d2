// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/path_tracker.h"

#include "kernels/tracking/alignment.h"
#include "kernels/tracking/path_search.h"
#include "kernels/tracking/tracked_estimate.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

// No theory gives these. They were set on EVA from 5 Hz to 7.5 kHz and from 3 to 35 dB, with two
// radios' offsets. Times are in symbols, of which a long burst has 27,000.
constexpr size_t most_paths = 24;
constexpr int search_rounds = 5, paths_per_search = 3, refining_steps = 6;
/// The runs that are kept: those of the last 0.1 s at 3.84 MHz, but no fewer and no more than so.
constexpr double longest_history = 400e3;
constexpr size_t least_runs = 6, most_runs = 24;
/// Between fits, while the paths explain the bursts and while they do not, and once old ones have
/// proved to last.
constexpr double refit_period = 50e3, hurried_period = 12e3, settled_period = 250e3;
/// A track is young for so long, and always searches. It then waits the second between searches.
constexpr double youth = 150e3, search_period = 300e3;
/// Many slow rays never fit well, and looking for better paths would take several cores. So that
/// may take this much of refine()'s work for each symbol, a tenth of a core, and get so far ahead
/// of it.
constexpr double work_per_symbol = 0.01, most_debt = 60e3;
/// Between bursts whose frames are taken too, if the pilots lie further apart than the second.
constexpr double frames_period = 75e3, sparse_spacing = 200;
/// Between attempts to find anew the paths below this share of the power, if there are so many.
/// Each path must then explain the last figure, in units of a look's noise.
constexpr double rebuild_period = 100e3, weak_share = 0.003, least_weak_paths = 3, path_cost = 40;

/// The bursts over which the noise is averaged while it stays the same, and the most by which its
/// first fit is taken to be low.
constexpr double noise_memory = 6, most_correction = 1.7;
/// What is unexplained calls for work above these shares of the noise and of the channel's power.
/// Above the third share of the noise, the history is shortened.
constexpr double notable_of_noise = 0.05, notable_of_power = 3e-4, changed_of_noise = 0.25;
/// A path has come or gone if they suddenly miss more than the noise, and than this share.
constexpr double sudden_share = 0.015;
/// The paths have foreseen a burst of which they miss less than the first share. With the second it
/// is of another channel, unless the track is too young to have resolved them.
constexpr double foreseen_share = 0.05, lost_share = 0.3, resolving_time = 70e3;
/// A fit that has run out of paths is poor if it misses this share, or more than the noise.
constexpr double poor_share = 0.03;
/// So many bursts of another channel end a track. After so many poor fits it rests. From then on
/// half as many do, and each rest is four times as long.
constexpr int most_misses = 2, most_poor_fits = 4;
constexpr double first_rest = 200e3, longest_rest = 3.2e6;

} // namespace

void path_tracker::restart()
{
    d_channel.paths.clear();
    d_runs.clear();
    d_trials = {};
    d_frames_at = d_changed_at = std::nullopt;
    d_misses = 0;
}

bool path_tracker::meet(look_run& pilots)
{
    pilots.own = align(d_channel, pilots, true);
    mend_outliers(d_channel, pilots);
    follow_wander(d_channel, pilots);
    const bool had_fitted = !fits_badly();
    d_fit = judge(d_channel, pilots, pilots.own);
    if (had_fitted && !d_changed_at && d_refitted - d_started > resolving_time &&
        d_fit.unexplained > std::max(pilots.noise, sudden_share * d_fit.power))
        d_changed_at = pilots.middle;
    d_is_proven = d_fit.unexplained < foreseen_share * d_fit.power;
    const bool is_lost =
        d_refitted - d_started > resolving_time && !(d_fit.unexplained < lost_share * d_fit.power);
    d_misses = is_lost ? d_misses + 1 : 0;
    if (d_misses == most_misses) {
        d_poor_fits += d_trials.errors().size() < 2;
        restart();
    }
    // One burst that the paths do not explain may only have been disturbed.
    return d_misses == 0;
}

bool path_tracker::follow(look_run pilots, shared_loops& loops)
{
    if (!(pilots.level > 0 && pilots.noise > 0 && pilots.observed.allFinite() &&
          pilots.responses.allFinite() && pilots.energy.allFinite()))
        return false;
    if (pilots.middle <= d_last_heard)
        *this = path_tracker(d_effort);
    d_loops = &loops;
    d_debt = std::max(d_debt - d_effort * work_per_symbol * (pilots.middle - d_last_heard), 0.0);
    d_last_heard = pilots.middle;
    d_is_proven = false;
    if (!d_channel.paths.empty() && !meet(pilots))
        return false;
    if (d_channel.paths.empty()) {
        restart();
        d_started = d_refitted = d_rebuilt = pilots.start;
        d_channel.clock_offset = pilots.undone;
        pilots.own = {};
        pilots.wander.setZero();
    }
    d_runs.push_back(std::move(pilots));
    forget_old_runs();
    if (is_refit_due())
        refit();
    if (d_poor_fits >= (d_rest > 0 ? most_poor_fits / 2 : most_poor_fits)) {
        d_rest = std::clamp(4 * d_rest, first_rest, longest_rest);
        d_rests_until = d_last_heard + d_rest;
        d_poor_fits = 0;
        restart();
    }
    if (d_channel.paths.empty())
        return false;
    measure_noise();
    return true;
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
    if (!is_sparse || last().middle - d_asked < std::max(lifetime(), frames_period))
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

double path_tracker::notable() const
{
    return std::max(notable_of_noise * last().noise, notable_of_power * d_fit.power);
}

/// For how long a new fit would gain next to nothing, by how old models have done. Their error
/// grows at least with the square of their age.
double path_tracker::lifetime() const
{
    const auto& errors = d_trials.errors();
    if (errors.empty() || errors.back().age < 2 * refit_period)
        return 0;
    const double excess = errors.back().share * d_fit.power / (2 * notable());
    return excess < 1 ? settled_period
                      : std::min(errors.back().age, settled_period) / std::sqrt(excess);
}

bool path_tracker::is_refit_due() const
{
    const double waited = last().middle - d_refitted, known = d_refitted - d_started;
    if (d_channel.paths.empty())
        return true;
    if (fits_badly() && d_debt < most_debt)
        return waited > std::min(hurried_period, known / 4);
    if (!fits_badly() && lifetime() > refit_period)
        return waited > std::min(lifetime(), known / 2);
    return waited > std::min(refit_period, known / 4);
}

void path_tracker::grow(size_t latest)
{
    for (int round = 0; round < search_rounds && d_channel.paths.size() < most_paths; ++round) {
        const int room = std::min<int>(paths_per_search, most_paths - d_channel.paths.size());
        if (!add_paths(d_channel, d_runs, latest, room))
            break;
        d_debt += refine(refining_steps, false);
    }
}

/// Paths that were found before the history could resolve them may have settled in wrong places,
/// with weak ones to make up for that, or on an alias. So those are found anew, if that does
/// better.
void path_tracker::rebuild(bool takes_weak)
{
    auto& paths = d_channel.paths;
    const double power = d_channel.power(), half_band = unaliased_turn(last());
    const double mean = d_channel.turns().first;
    const auto is_far = [&](const tracked_path& path) {
        return std::abs(path.turn - mean) > half_band;
    };
    const auto is_weak = [&](const tracked_path& path) {
        return takes_weak && std::norm(path.gain) < weak_share * power;
    };
    const auto is_doubtful = [&](const tracked_path& path) {
        return is_far(path) || is_weak(path);
    };
    if ((std::count_if(paths.begin(), paths.end(), is_weak) < least_weak_paths &&
         std::none_of(paths.begin(), paths.end(), is_far)) ||
        std::all_of(paths.begin(), paths.end(), is_doubtful))
        return;
    const auto cost = [&] {
        double sum = path_cost * paths.size();
        for (const auto& run : d_runs)
            sum += explanation(d_channel, run, run.own).cost;
        return sum;
    };
    auto channel = d_channel;
    auto runs = d_runs;
    const double before = cost();
    paths.erase(std::remove_if(paths.begin(), paths.end(), is_doubtful), paths.end());
    for (auto& path : paths)
        path.growth = path.stretch = 0;
    d_debt += refine(refining_steps, true);
    grow(d_runs.size() - 1);
    d_debt += refine(0, true);
    if (!(cost() < before)) {
        d_channel = std::move(channel);
        d_runs = std::move(runs);
    }
}

void path_tracker::search()
{
    d_fit = judge(d_channel, last(), last().own);
    const bool is_young = last().middle - d_started < youth;
    if (!fits_badly() && !is_young && last().middle - d_searched <= search_period)
        return;
    // The paths have changed, and what they were holds the fit back.
    if (d_fit.unexplained > changed_of_noise * last().noise && !is_young && d_runs.size() > 2) {
        d_runs.erase(d_runs.begin(), d_runs.begin() + (d_runs.size() + 1) / 3);
        d_debt += refine(refining_steps, true);
    }
    // Decoded frames show weaker paths than pilots do, and no aliases, but they are older.
    size_t latest = d_runs.size() - 1;
    for (size_t r = 0; r < latest && d_fit.unexplained < poor_share * d_fit.power; ++r)
        latest = d_runs[r].middle == d_frames_at ? r : latest;
    grow(latest);
    if (fits_badly() && latest + 1 < d_runs.size())
        grow(d_runs.size() - 1);
    d_searched = last().middle;
}

/// No paths fit both sides of a sudden change, and false ones make up for that. So the runs up to
/// it are dropped once those after it can resolve the paths. True if they were.
bool path_tracker::forget_before_change()
{
    if (!d_changed_at || last().middle - *d_changed_at < resolving_time)
        return false;
    while (d_runs.size() > 2 && d_runs.front().middle < *d_changed_at + 1)
        d_runs.pop_front();
    d_changed_at.reset();
    return true;
}

bool path_tracker::is_strained() const { return d_debt > most_debt / 2 && fits_badly(); }

/// Paths that keep missing bursts, with little work left to mend them, do worse than the filter.
/// With none left, they gain next to nothing over it however little they miss.
bool path_tracker::is_outrun() const
{
    const bool misses_much = d_fit.unexplained > changed_of_noise * last().noise;
    return is_strained() && (misses_much || d_debt > most_debt);
}

bool path_tracker::lacks_paths() const
{
    return d_channel.paths.size() + paths_per_search > most_paths &&
           d_fit.unexplained > std::min(poor_share * d_fit.power, last().noise);
}

void path_tracker::refit()
{
    const bool was_strained = is_strained(), was_outrun = is_outrun();
    const bool has_changed = forget_before_change();
    d_channel.move_to(d_refitted = last().middle);
    // A burst that the paths did not foresee may have taken their errors for its wander.
    d_runs.back().wander.setZero();
    refine(refining_steps, true);
    for (auto& run : d_runs)
        if (!d_channel.paths.empty() && (&run == &last() || !run.wander.isZero(0)))
            follow_wander(d_channel, run);
    const bool is_due =
        (has_changed || last().middle - d_rebuilt > rebuild_period) && d_debt < most_debt;
    if (is_due || last().middle - d_started < resolving_time)
        rebuild(is_due);
    d_rebuilt = is_due ? last().middle : d_rebuilt;
    search();
    if (!std::isfinite(d_channel.power()))
        d_channel.paths.clear();
    if (d_channel.paths.empty())
        return void(++d_poor_fits);
    follow_wander(d_channel, d_runs.back());
    d_fit = judge(d_channel, last(), last().own);
    d_trials.add(d_channel, last(), d_fit);

    const size_t trials = d_trials.errors().size();
    if (was_outrun || lacks_paths())
        ++d_poor_fits;
    else if (trials > 1 && !was_strained)
        d_poor_fits = 0;
    d_rest = trials > 2 && !d_poor_fits ? 0 : d_rest;
}

void path_tracker::measure_noise()
{
    // The rows that hold little but noise correct its first fit, unless they hold missed paths.
    const Eigen::VectorXd say = last().noise_share.cwiseAbs2();
    const double correction = (say.dot(d_fit.variances) + 0.1) / (say.sum() + 0.1);
    const double heard =
        last().noise * std::min(correction, most_correction) * std::pow(last().level, 2);
    const double scatter = 1 / std::sqrt(last().looks() * say.sum() + 1);
    const bool is_same = std::abs(std::log(heard / d_noise)) < 0.1 + 3 * scatter;
    d_noise = is_same ? d_noise + (heard - d_noise) / noise_memory : heard;
}

path_model path_tracker::model() const
{
    return {paths_of(d_channel, last()), noise(), d_fit.unexplained / d_fit.power,
            d_trials.errors()};
}

void path_tracker::estimate(const section_span& span, int shift, channel_estimate& made) const
{
    // Each complex unknown takes the noise of one look's row, and shares it among the looks that
    // measure it. A path has about four, and a burst's alignment one and a half.
    double looks = 0;
    for (const auto& run : d_runs)
        looks += run.looks() / run.energy.mean();
    estimate_of(d_channel, last(), span, shift, made);
    made.noise = noise();
    made.error = d_fit.unexplained + 4 * d_channel.paths.size() / looks +
                 1.5 * last().energy.mean() / last().looks();
}

} // namespace gr::otfsftn::kernel
