// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sounding/scatter_fitter.h"

#include "kernels/estimation/path_fit.h"

namespace gr::otfsftn::kernel
{
namespace
{

// Set on EVA with twenty rays a tap at 500 Hz and 7.5 kHz, for the replay's error and the work.
/// From one snapshot to the next, in cycles of the Doppler spectrum's width.
constexpr double snapshot_cycles = 2;
constexpr int steps_between = 8; ///< the times at which the response is sampled between the two
constexpr size_t most_paths = 48, polish_every = 3;
constexpr double least_share = 1e-4; ///< of the channel's power, for a path

} // namespace

scatter_fitter::scatter_fitter(air_format_ptr link) : d_estimator(std::move(link))
{
    d_estimator.set_tracking(false);
}

void scatter_fitter::fit(sounded_burst& sounded)
{
    const auto& found = sounded.burst.found;
    const auto frames =
        d_estimator.measure(sounded.burst, true, nullptr, channel_track().next(found));
    if (!frames[0].report.has_header())
        return;
    const auto& format = *frames[0].format;
    std::vector<placed_estimate> sections;
    double width = 0, reach = 0, snr = 0;
    int last = 0;
    for (size_t f = 0; f < frames.size(); ++f)
        for (size_t s = 0; s < format.sections().size(); ++s) {
            const section_span span(format, format.sections()[s]);
            const int origin = span.origin + f * format.stride();
            if (origin + span.length + format.zone() > sounded.end)
                continue;
            const auto& estimate = frames[f].channel.sections[s];
            sections.emplace_back(origin, &estimate);
            last = origin + span.length - 1;
            width += 2 * estimate.spread;
            reach = std::max(reach, std::abs(estimate.doppler) + estimate.spread);
            snr += frames[f].report.snr;
        }
    if (sections.empty())
        return;
    sounded.snr = snr / sections.size();

    const int span = last - sections[0].first;
    const int legs = std::max<int>(std::ceil(span * width / sections.size() / snapshot_cycles), 1);
    const int steps = std::max<int>(steps_between, std::ceil(3 * reach * span / legs));
    const int step = std::max(span / (legs * steps), 1);
    const auto whole = sample_response(format, sections, step, span / step + 1);
    const int times = whole.taps.cols();
    const double power = whole.taps.squaredNorm() / times;
    sounded.pilot_spacing = 1.0 * format.stride() / format.slots().size();
    for (int leg = 0; leg <= legs; ++leg) {
        const auto column = [&](int k) { return std::clamp(k, 0, legs) * (times - 1) / legs; };
        const int first = column(leg - 1), count = column(leg + 1) - first + 1;
        const double weakest = std::max(
            weakest_path(format, *sections[0].second, count * step / sounded.pilot_spacing) / 4,
            least_share * power);
        const sampled_response part{whole.first_lag, step, whole.origin + first * step,
                                    whole.taps.middleCols(first, count)};
        const auto paths = fit_paths(format.pulse(), part, {weakest, most_paths, 1, polish_every});
        sounded.snapshots.push_back(snapshot_of(paths, found, whole.origin + column(leg) * step));
    }
}

} // namespace gr::otfsftn::kernel
