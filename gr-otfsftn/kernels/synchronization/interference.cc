// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/interference.h"

#include <algorithm>
#include <tuple>

namespace gr::otfsftn::kernel
{
namespace
{

/// Symbols in a segment of a spectrum, unless the burst is too short, and how many segments.
constexpr int glance_symbols = 256, glance_segments = 4, fine_symbols = 512, fine_segments = 12;
/// Against the mean. A flat spectrum has such a bin in one glance of a hundred.
constexpr float glance_ratio = 4.2f;

/// Bins each side of a tone: those that it fills, and those that give the level beside it.
constexpr int tone_reach = 2, side_reach = 14;
/// The preamble cannot confirm a tone beyond this frequency, where the matched filter hides it. So
/// there it must stand out of the spectrum by a factor more.
constexpr float hidden_edge = 0.48f, unconfirmed_factor = 3;
constexpr int most_rounds = 3, most_tones = 8;
/// Of the power that stands out of the spectrum, a line must hold this share to be a tone, and the
/// preamble must show this one. A preamble is so short that a neighbour's power in it varies
/// widely.
constexpr float coherent_share = 0.45f, confirming_share = 0.2f, confirming_again_share = 0.02f;
/// Against the band's median: a neighbour's peak, and its edges.
constexpr float neighbour_ratio = 4, edge_ratio = 2.5f;
constexpr int smoothing_reach = 2;

int segment_for(const burst_samples& burst, int symbols, int sps)
{
    while (symbols > 32 && size_t(2 * symbols * sps) > burst.n - burst.preamble)
        symbols /= 2;
    return symbols * sps;
}

/// The preamble repeats, and so has lines of its own.
void measure_past_preamble(spectrum& into, const burst_samples& burst, int size, int segments)
{
    into.measure(burst.samples + burst.preamble, burst.n - burst.preamble, size, segments);
}

} // namespace

std::pair<int, int> interference_canceller::band_of(const spectrum& measured,
                                                    const burst_samples& burst) const
{
    const double bins = 1.0 * measured.size() / d_sps;
    return {std::lround((burst.carrier_offset - 0.5) * bins),
            std::lround((burst.carrier_offset + 0.5) * bins)};
}

bool interference_canceller::suspects(const burst_samples& burst)
{
    measure_past_preamble(d_glance, burst, segment_for(burst, glance_symbols, d_sps),
                          glance_segments);
    const auto [first, last] = band_of(d_glance, burst);
    return d_glance.peak(first, last) * (last - first) > glance_ratio * d_glance.sum(first, last);
}

bool interference_canceller::subtract_tones(const burst_samples& burst, preamble_fit& fit,
                                            std::vector<interferer>& found)
{
    const auto& bins = d_spectrum;
    const auto [first, last] = band_of(bins, burst);
    const float floor = bins.median(first, last, 4);
    // The signal alone passes this in about one bin of 10^5.
    const float ratio = 1.5f + 8 / std::sqrt(float(bins.segments()));
    std::vector<std::tuple<float, int, float>> candidates;
    for (int k = first; k <= last; ++k) {
        if (bins[k] <= ratio / 2 * floor || bins[k] < bins.peak(k - tone_reach, k + tone_reach))
            continue;
        const float beside = std::max(bins.median(k - side_reach, k - tone_reach - 1),
                                      bins.median(k + tone_reach + 1, k + side_reach));
        if (bins[k] > ratio * beside)
            candidates.emplace_back(bins.sum(k - tone_reach, k + tone_reach) -
                                        (2 * tone_reach + 1) * beside,
                                    k, beside);
    }
    std::sort(candidates.rbegin(), candidates.rend());
    candidates.resize(std::min<size_t>(candidates.size(), most_tones));

    const size_t before = found.size();
    for (const auto& [excess, bin, beside] : candidates) {
        const double frequency =
            d_line.locate(burst.samples, burst.n, 1.0 * bin / bins.size(), 1.0 / bins.size());
        const float power =
            d_line.fit_best(burst.samples, burst.n, frequency, d_sps, beside * bins.size());
        const double place = frequency * d_sps - burst.carrier_offset;
        if (power < coherent_share * excess ||
            (std::abs(place) < hidden_edge ? fit.excess(place, 0) < confirming_share * power
                                           : bins[bin] < unconfirmed_factor * ratio * beside))
            continue;
        d_line.subtract(burst.samples);
        fit.fit(burst.samples, burst.n, burst.carrier_offset);
        found.push_back({frequency * d_sps, 0, power});
    }
    return found.size() > before;
}

bool interference_canceller::weigh_down_neighbours(const burst_samples& burst,
                                                   const preamble_fit& fit,
                                                   std::vector<interferer>& found)
{
    const auto& bins = d_spectrum;
    const auto [first, last] = band_of(bins, burst);
    const float floor = bins.median(first, last, 4);
    const auto smoothed = [&](int k) {
        return bins.sum(k - smoothing_reach, k + smoothing_reach) / (2 * smoothing_reach + 1);
    };
    const double bin_width = 1.0 * d_sps / bins.size();
    const int margin = bins.size() / d_sps / 16;
    std::vector<cfloat> response;
    for (int k = first; k <= last; ++k) {
        if (bins[k] <= neighbour_ratio * floor || smoothed(k) <= neighbour_ratio * floor)
            continue;
        int low = k;
        while (low > first - margin && smoothed(low - 1) > edge_ratio * floor)
            --low;
        while (k < last + margin && smoothed(k + 1) > edge_ratio * floor)
            ++k;
        const int count = k - low + 1;
        const interferer band{(low + k) / 2.0 * bin_width, count * bin_width,
                              bins.sum(low, k) - count * floor};
        const bool is_known = std::any_of(d_last.begin(), d_last.end(), [&](const auto& other) {
            return std::abs(other.frequency - band.frequency) < other.width / 2;
        });
        if (fit.excess(band.frequency - burst.carrier_offset, band.width) <
            (is_known ? confirming_again_share : confirming_share) * band.power)
            continue;
        // Wiener's gain: the signal's share of each bin.
        response.resize(bins.size(), 1);
        for (int bin = low; bin <= k; ++bin)
            response[bins.wrapped(bin)] = std::min(floor / smoothed(bin), 1.0f);
        found.push_back(band);
    }
    if (!response.empty())
        filter_by_response(response, burst.samples, burst.n);
    return !response.empty();
}

std::vector<interferer> interference_canceller::cancel(const burst_samples& burst,
                                                       preamble_fit& fit)
{
    std::vector<interferer> found;
    const int size = segment_for(burst, fine_symbols, d_sps);
    measure_past_preamble(d_spectrum, burst, size, fine_segments);
    // A strong tone hides weaker ones beside it.
    for (int round = 0; round < most_rounds && subtract_tones(burst, fit, found); ++round)
        measure_past_preamble(d_spectrum, burst, size, fine_segments);
    if (weigh_down_neighbours(burst, fit, found))
        fit.fit(burst.samples, burst.n, burst.carrier_offset);
    return d_last = found;
}

} // namespace gr::otfsftn::kernel
