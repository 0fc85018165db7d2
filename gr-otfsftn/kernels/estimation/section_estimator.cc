// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/section_estimator.h"

#include "kernels/air/rules.h"

#include <algorithm>
#include <climits>
#include <utility>

namespace gr::otfsftn::kernel
{

namespace
{

/// The Doppler fit costs the cube of its pilots, and gains little beyond this many. A run of them
/// has a margin on each side of the sections that it serves.
constexpr int most_pilots = 33, margin = 4;
/// Bursts of each length and layout need a few, and a link uses few lengths and layouts at a time.
constexpr size_t kept_dopplers = 24;
/// The symbols beyond a pilot's zone in which a gap spoils it, by the filters' main lobes.
constexpr int gap_reach = 6;
/// Tracked paths whose error is below this share of the noise need no filter to compare with.
constexpr double negligible_error = 0.05;
/// Paths that lie close may miss this share of the channel unseen, as on static EVA at 40 dB.
constexpr double unseen_error = 2e-4;
/// The filter follows Dopplers over this share of the pilot rate. Beyond it the paths serve, unless
/// they miss the second share of the channel.
constexpr double followed_band = 0.85, useful_share = 0.05;
/// A sketch takes the noise and its own error to be this share of the channel each.
constexpr double sketch_noise = 0.05;

/// The turn of delay_components::observed from pilot to pilot, in cycles per symbol.
double drift_of(const matrix& observed, int spacing)
{
    const int count = observed.cols() / 2;
    const auto at = [&](int m) {
        return observed.col(m) + cdouble(0, 1) * observed.col(count + m);
    };
    cdouble rotation = 0;
    for (int m = 1; m < count; ++m)
        rotation += at(m - 1).dot(at(m));
    return std::arg(rotation) / (2 * pi * spacing);
}

} // namespace

section_estimator::section_estimator(const air_format& format, double data_power)
    : d_delay(format, data_power), d_head_pilots(format.head().pilots()), d_dopplers(kept_dopplers)
{
}

std::shared_ptr<const doppler_analysis>
section_estimator::doppler_for(const std::vector<int>& times, int spacing, int band, int knots)
{
    auto key = times;
    key.insert(key.end(), {spacing, band, knots});
    return d_dopplers.get(
        key, [&] { return std::make_shared<doppler_analysis>(times, spacing, band, knots); });
}

std::vector<burst_channel> section_estimator::estimate(const air_format& format, int frames,
                                                       const cfloat* symbols, int rounds,
                                                       const acquisition& found,
                                                       channel_track::turn* turn,
                                                       std::vector<burst_channel> spare)
{
    const auto pilots = burst_pilots(format, d_head_pilots, frames);
    auto channels = std::move(spare);
    channels.resize(frames);
    std::vector<target> targets;
    targets.reserve(frames * format.sections().size());
    for (int f = 0; f < frames; ++f) {
        channels[f].model = nullptr;
        channels[f].is_tracked = false;
        channels[f].sections.resize(format.sections().size());
        auto* estimate = channels[f].sections.data();
        for (const auto& section : format.sections()) {
            const int first = format.first_pilot(f) + section.first_slot;
            const section_span span(format, section);
            targets.push_back({first, first + section.slots, span.knots(), estimate++, span,
                               f * format.stride(), &channels[f]});
        }
    }
    if (!rules::has_head[format.version()]) {
        // Its sections were laid out to stand alone.
        for (const auto& section : targets) {
            int spacing = 0;
            for (int m = section.first; m < section.last; ++m)
                spacing = std::max(spacing, pilots[m + 1] - pilots[m]);
            fit(format, pilots, section.first, spacing, {section}, symbols, rounds, found, nullptr);
        }
        return channels;
    }

    // Silence in place of pilots would pass for fast fading. So each run of whole sections is
    // fitted by itself, and so is each run of those with gaps. The first whole one takes the turn.
    const auto is_whole = [&](int first, int last) {
        const int reach = format.zone() + gap_reach;
        return !found.lacks_any({pilots[first] - reach, pilots[last] + reach});
    };
    for (auto first = targets.begin(), end = first; first != targets.end(); first = end) {
        const bool whole = is_whole(first->first, first->last);
        end = std::find_if(first, targets.end(), [&](const target& section) {
            return is_whole(section.first, section.last) != whole;
        });
        const bool has_head = first == targets.begin() && is_whole(0, first->first);
        fit(format, pilots, has_head ? 0 : first->first, format.stride() / format.slots().size(),
            {first, end}, symbols, rounds, found, whole ? std::exchange(turn, nullptr) : nullptr);
    }
    return channels;
}

matrix section_estimator::windows_of(const air_format& format, const cfloat* symbols,
                                     const int* pilots, int count, int first, int period) const
{
    matrix windows(d_delay.rows(), 2 * count);
    for (int m = 0; m < count; ++m) {
        const cfloat unturn = std::conj(format.pilot_phase((first + m) % period));
        for (int r = 0; r < d_delay.rows(); ++r) {
            const cfloat value = symbols[pilots[m] + d_delay.first_row() + r] * unturn;
            windows(r, m) = value.real();
            windows(r, count + m) = value.imag();
        }
    }
    return windows;
}

void section_estimator::sketch(const air_format& head, const cfloat* symbols,
                               channel_estimate& made)
{
    if (!d_flat)
        d_flat = d_delay.assume_flat(sketch_noise);
    const auto& pilots = d_head_pilots;
    const int count = pilots.size();
    const matrix observed = product(d_flat->filters.bottomRows(d_flat->snr.size()),
                                    windows_of(head, symbols, pilots.data(), count, 0, count));
    d_drift = drift_of(observed, head.stride() / head.slots().size());

    const section_span span(head, head.sections()[0]);
    const int knots = span.knots();
    row_matrix<float> lines = row_matrix<float>::Zero(2 * count, 2 * knots);
    for (int k = 0, m = 0; k < knots; ++k) {
        const int time = std::min(span.origin + k * knot_spacing, pilots.back());
        m += time > pilots[m + 1];
        const float share = 1.0f * (time - pilots[m]) / (pilots[m + 1] - pilots[m]);
        lines(m, k) = lines(count + m, knots + k) = 1 - share;
        lines(m + 1, k) = lines(count + m + 1, knots + k) = share;
    }
    const Eigen::VectorXd trust = d_flat->snr.array() / (1 + d_flat->snr.array());
    made.delays = d_delay.delays();
    made.shapes = d_flat->shapes;
    made.gains = product_of<float>((trust.asDiagonal() * observed).cast<float>(), lines);
    made.noise = made.error = sketch_noise;
}

look_run section_estimator::looks_of(const air_format& format, const matrix& windows,
                                     const delay_components& components, const int* pilots,
                                     const acquisition& found) const
{
    // The directions without a channel say where no path can be.
    look_run run(found, format, {pilots, pilots + components.observed.cols() / 2});
    run.observed = product(components.filters, windows).cast<float>();
    run.responses = product_transposed<float>(d_delay.grid_windows(),
                                              (components.filters / found.level).cast<float>());
    run.energy = components.energy;
    run.noise = components.noise;
    run.noise_share = components.noise * components.filters.rowwise().squaredNorm();
    return run;
}

path_tracker* section_estimator::track(const air_format& format, const matrix& windows,
                                       const delay_components& components, const int* pilots,
                                       const acquisition& found, channel_track::turn& turn) const
{
    if (!(components.energy.dot(components.snr) / components.noise < turn.most_tracked_snr))
        return nullptr;
    auto run = looks_of(format, windows, components, pilots, found);
    return turn.sender().follow(std::move(run), turn.offer, turn.loops());
}

std::optional<look_run> section_estimator::look(const air_format& format, const air_header& header,
                                                const received_burst& burst, int end) const
{
    auto pilots = header.sent_frames() ? burst_pilots(format, d_head_pilots, header.frames)
                                       : burst_pilots(format, d_head_pilots, header);
    while (!pilots.empty() && pilots.back() + format.zone() + gap_reach > end)
        pilots.pop_back();
    if (pilots.size() < d_head_pilots.size())
        return std::nullopt;
    const auto windows = windows_of(format, burst.symbols.data(), pilots.data(), pilots.size(), 0,
                                    header.sent_frames() ? INT_MAX : d_head_pilots.size());
    return looks_of(format, windows, d_delay.analyse(windows, nullptr), pilots.data(), burst.found);
}

std::shared_ptr<const path_model> section_estimator::sound(const air_format& format,
                                                           const air_header& header,
                                                           const received_burst& burst,
                                                           channel_track::turn& turn)
{
    const auto pilots = burst_pilots(format, d_head_pilots, header);
    const auto windows = windows_of(format, burst.symbols.data(), pilots.data(), pilots.size(), 0,
                                    d_head_pilots.size());
    const auto* tracker =
        track(format, windows, d_delay.analyse(windows, nullptr), pilots.data(), burst.found, turn);
    return tracker ? std::make_shared<path_model>(tracker->model()) : nullptr;
}

void section_estimator::fit(const air_format& format, const std::vector<int>& positions,
                            int first_pilot, int spacing, std::vector<target> targets,
                            const cfloat* symbols, int rounds, const acquisition& found,
                            channel_track::turn* turn)
{
    for (auto& section : targets) {
        section.first -= first_pilot;
        section.last -= first_pilot;
    }
    const int* pilots = &positions[first_pilot];
    const int count = targets.back().last + 1;
    const auto windows = windows_of(format, symbols, pilots, count, first_pilot, INT_MAX);
    // The next burst waits while this one has the turn, so that is taken as late as may be.
    auto last = turn && delay_analysis::tracks(count) ? turn->take() : std::nullopt;
    const auto components = d_delay.analyse(windows, last ? &last->delays : nullptr);
    d_drift = format.layout().slot == 0 ? drift_of(components.observed, spacing) : 0;

    bool is_enough = false;
    const auto* tracker = turn ? track(format, windows, components, pilots, found, *turn) : nullptr;
    if (turn && !last)
        last = turn->take();
    const auto model = tracker ? std::make_shared<path_model>(tracker->model()) : nullptr;
    // A gap parts a frame's sections among several fits, of which one is tracked.
    for (const auto& section : targets)
        section.frame->model = model ? model : section.frame->model;
    const bool is_proven = tracker && tracker->is_proven();
    auto& tracked = d_tracked;
    // The next burst may have the tracker once the turn is handed on, so all of it is read first.
    tracked.resize(is_proven ? targets.size() : tracked.size());
    for (size_t s = 0; is_proven && s < targets.size(); ++s)
        tracker->estimate(targets[s].span, targets[s].shift, tracked[s]);
    if (is_proven) {
        // The filter cannot tell that it follows aliases, and then claims too small an error.
        const bool is_aliased = 2 * tracked[0].spread * spacing > followed_band;
        is_enough = tracked[0].error + unseen_error < negligible_error * tracked[0].noise ||
                    (is_aliased && model->unexplained < useful_share);
    }
    if (is_enough)
        turn->hand_on({components.profile, {}, spacing, last ? last->tracked_bursts + 1 : 0});
    else
        filter(components, pilots, spacing, targets, rounds, last, turn);
    const size_t middle = targets.size() / 2;
    if (is_enough ||
        (is_proven && tracked[middle].error + unseen_error < targets[middle].estimate->error))
        for (size_t s = 0; s < targets.size(); ++s) {
            std::swap(*targets[s].estimate, tracked[s]);
            targets[s].frame->is_tracked = true;
        }
}

void section_estimator::filter(const delay_components& components, const int* pilots, int spacing,
                               const std::vector<target>& targets, int rounds,
                               const std::optional<channel_profile>& last,
                               channel_track::turn* turn)
{
    const int count = targets.back().last + 1;
    int knots = 0;
    for (const auto& section : targets)
        knots = std::max(knots, section.knots);
    // About 2.5 frequencies for each Doppler bin of a run.
    const int length = count <= most_pilots + margin ? count : most_pilots;
    const int band = std::max(5 * (length - 1) / 16, 4) * 8;
    const int rows = components.observed.rows();
    std::vector<doppler_analysis::group> groups;
    std::vector<int> firsts;
    std::vector<std::pair<int, int>> places; // of each run: its group, and its number in that
    for (const auto& section : targets) {
        const int end = firsts.empty() ? 0 : firsts.back() + length;
        if (section.last < (end == count ? count : end - margin))
            continue;
        const int first =
            firsts.emplace_back(std::clamp(section.first - margin, 0, count - length));
        std::vector<int> times;
        for (int m = first; m < first + length; ++m)
            times.push_back(pilots[m] - pilots[first]);
        const auto analysis = doppler_for(times, spacing, band, knots);
        const size_t g =
            std::find_if(groups.begin(), groups.end(),
                         [&](const auto& known) { return known.analysis == analysis; }) -
            groups.begin();
        auto& observed =
            (g < groups.size() ? groups[g]
                               : groups.emplace_back(doppler_analysis::group{analysis, {}}))
                .observed;
        places.emplace_back(g, observed.rows() / rows);
        observed.conservativeResize(observed.rows() + rows, 2 * length);
        observed.bottomRows(rows) << components.observed.middleCols(first, length),
            components.observed.middleCols(count + first, length);
    }

    const bool continues = last && last->spacing == spacing;
    const auto spectrum = doppler_analysis::fit_spectrum(components, groups, rounds,
                                                         continues ? &last->spectrum : nullptr);
    if (turn)
        turn->hand_on({components.profile, spectrum, spacing, last ? last->tracked_bursts + 1 : 0});
    std::vector<std::vector<doppler_analysis::fit>> fits;
    for (const auto& [analysis, observed] : groups)
        fits.push_back(analysis->analyse(components, observed, spectrum));
    auto next = targets.begin();
    for (size_t r = 0; r < firsts.size(); ++r) {
        const auto& analysis = groups[places[r].first].analysis;
        const auto& fitted = fits[places[r].first][places[r].second];
        for (const int end = r + 1 == firsts.size() ? count : firsts[r] + length - margin;
             next != targets.end() && next->last < end; ++next) {
            const int time = pilots[next->first] - pilots[firsts[r]];
            analysis->synthesise(fitted, time, next->knots, *next->estimate);
            next->estimate->delays = d_delay.delays();
            next->estimate->shapes = components.shapes;
            next->estimate->overfit = components.overfit;
        }
    }
}

channel_estimate estimate_from_paths(const section_span& span, int shift,
                                     const std::vector<channel_path>& paths, double noise)
{
    channel_estimate result;
    // The rays of a tap make one shape, since the equaliser's work grows with the shapes.
    const int knots = span.knots();
    std::vector<std::vector<cdouble>> taps;
    for (const auto& path : paths) {
        if (taps.empty() || result.delays.back() != path.delay) {
            result.delays.push_back(path.delay);
            taps.emplace_back(knots);
        }
        for (int k = 0; k < knots; ++k)
            taps.back()[k] += path.after(shift + span.origin + k * knot_spacing).gain;
    }
    result.shapes = matrix::Identity(taps.size(), taps.size());
    result.gains.resize(taps.size(), 2 * knots);
    for (size_t t = 0; t < taps.size(); ++t)
        for (int k = 0; k < knots; ++k) {
            result.gains(t, k) = taps[t][k].real();
            result.gains(t, knots + k) = taps[t][k].imag();
        }
    result.noise = noise;
    return result;
}

} // namespace gr::otfsftn::kernel
