// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/tracked_estimate.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// The Doppler spread leaves out paths below this share of the noise, as the Wiener filter's does.
constexpr double counted_share = 0.05;

} // namespace

std::vector<channel_path> paths_of(const tracked_channel& channel, const look_run& run)
{
    const double unit = tracking_unit / (1 + channel.clock_offset);
    std::vector<channel_path> paths;
    for (const auto& path : channel.paths) {
        const auto heard = as_heard(channel, path, run, run.own);
        const channel_path middle{heard.gain / run.level, heard.delay, heard.turn / (2 * pi * unit),
                                  heard.drift / (2 * pi * unit * unit)};
        paths.push_back(middle.after((run.start - run.middle) / (1 + channel.clock_offset)));
    }
    std::sort(paths.begin(), paths.end(),
              [](const auto& a, const auto& b) { return std::norm(a.gain) > std::norm(b.gain); });
    return paths;
}

void estimate_of(const tracked_channel& channel, const look_run& run, const section_span& span,
                 int shift, channel_estimate& made)
{
    const int paths = channel.paths.size(), knots = span.knots();
    const double step = knot_spacing * (1 + run.undone) / tracking_unit;
    const double first =
        (run.start + (shift + span.origin) * (1 + run.undone) - run.middle) / tracking_unit;
    thread_local std::vector<float> u, wander;
    u.resize(knots);
    wander.resize(knots);
    for (int k = 0, m = 0; k < knots; ++k) {
        u[k] = first + step * k;
        while (m + 2 < run.looks() && run.offsets[m + 1] < u[k])
            ++m;
        const float share =
            std::clamp((u[k] - run.offsets[m]) / (run.offsets[m + 1] - run.offsets[m]), 0.f, 1.f);
        wander[k] = (1 - share) * run.wander[m] + share * run.wander[m + 1];
    }
    // Steps of 1/128 symbol err by -48 dB, and let sections share their tables.
    const double late =
        std::round(128 * (channel.clock_offset - run.undone) * u[knots / 2] * tracking_unit) / 128;

    made.delays.resize(paths);
    made.doppler = made.overfit = 0;
    made.shapes = matrix::Identity(paths, paths);
    made.gains.resize(paths, 2 * knots);
    const double least =
        std::min(counted_share * run.noise, channel.power() / std::pow(run.level, 2) / (2 * paths));
    double power = 1e-300, low = INFINITY, high = -INFINITY;
    for (int p = 0; p < paths; ++p) {
        const auto path = as_heard(channel, channel.paths[p], run, run.own);
        auto gain = chirp_of(path);
        // The chords between the knots fall short of the circle.
        const double size = gain.size *= (1 + std::pow(path.turn * step, 2) / 12) / run.level;
        sample_chirp(gain, u.data(), wander.data(), knots, &made.gains(p, 0),
                     &made.gains(p, knots));
        made.delays[p] = std::clamp<double>(path.delay + late, -2 * run.guard, 2 * run.guard);
        const double doppler = path.turn / (2 * pi * tracking_unit);
        power += size * size;
        made.doppler += size * size * doppler;
        low = size * size > least ? std::min(low, doppler) : low;
        high = size * size > least ? std::max(high, doppler) : high;
    }
    made.doppler /= power;
    made.spread = std::max(high - low, 0.0) / 2;
}

} // namespace gr::otfsftn::kernel
