// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/search_guard.h"

#include "kernels/numerics/vector_ops.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int segment_symbols = 128, segments = 4, most_lines = 6;
/// Against the band's median: what counts as a line, what is filtered, and the least of that in all
/// which is worth a filter.
constexpr float noticeable = 3, outstanding = 5, least_share = 0.3f;
/// The filter goes no deeper than this, which keeps its design well conditioned.
constexpr float deepest = 1e-6f;

/// Gaussian symbols pass this many times the mean energy in one block of 10^4.
constexpr float limit_ratio = 4;
/// A rise that lasts more blocks than this is a burst, and its lead-in is longer still.
constexpr int longest_impulse = 4;

/// The prediction-error filter for an autocorrelation, by Levinson's recursion.
std::vector<cdouble> whitening_filter(const cfloat* correlation, int order)
{
    std::vector<cdouble> taps{1};
    double error = correlation[0].real();
    for (int m = 1; m <= order; ++m) {
        cdouble reflection;
        for (int k = 0; k < m; ++k)
            reflection -= taps[k] * cdouble(correlation[m - k]) / error;
        if (!(std::norm(reflection) < 1))
            break;
        taps.push_back(0);
        const auto before = taps;
        for (int k = 1; k <= m; ++k)
            taps[k] += reflection * std::conj(before[m - k]);
        error *= 1 - std::norm(reflection);
    }
    taps.resize(order + 1);
    return taps;
}

} // namespace

void search_guard::watch(const cfloat* samples, size_t n)
{
    // Every test for a preamble ignores DC by itself.
    d_work.resize(n);
    derotate(samples, n, measure(samples, n).total / float(n), 0, 0, 0, d_work.data());
    const int size = segment_symbols * d_sps, edge = segment_symbols / 2;
    float floor = 0;
    for (const int half : {0, 1}) {
        d_halves[half].measure(&d_work[half * n / 2], n / 2, size, segments);
        floor = std::max({floor, d_halves[half].median(-edge, edge, 2),
                          deepest * d_halves[half].sum(0, size - 1) / size});
    }

    // Interference lasts through both halves. A preamble does not, and a lead-in has many lines.
    const auto lasting = [&](int k) { return std::min(d_halves[0][k], d_halves[1][k]); };
    std::vector<cfloat> model(size, 1), correlation(size);
    float power = 0;
    int lines = 0;
    for (int k = 0; k < size; ++k) {
        lines += lasting(k) > noticeable * floor && lasting(k - 1) <= noticeable * floor;
        if (lasting(k) > outstanding * floor) {
            model[k] = lasting(k) / floor;
            power += lasting(k);
        }
    }
    const bool is_worth_it = power > least_share * segment_symbols * floor && lines <= most_lines;
    d_power = floor > 0 && is_worth_it ? power : 0;
    if (d_power == 0)
        return;
    kept_fft(size, fft::inverse).execute(model.data(), correlation.data());
    const auto taps = whitening_filter(correlation.data(), history());
    d_pattern.resize(taps.size());
    std::transform(taps.rbegin(), taps.rend(), d_pattern.begin(),
                   [](cdouble tap) { return cfloat(std::conj(tap)); });
}

void search_guard::filter(const cfloat* samples, size_t n, std::vector<cfloat>& out)
{
    // With whole vectors only, the rounding does not depend on where the stream was cut.
    out.resize((n + 15) / 16 * 16);
    d_work.assign(samples - history(), samples + n);
    d_work.resize(history() + out.size());
    correlate(d_work.data(), out.size(), d_pattern.data(), d_pattern.size(), out.data());
    out.resize(n);
}

void search_guard::limit(cfloat* symbols, size_t blocks)
{
    float level = d_level;
    for (auto* parts = reinterpret_cast<float*>(symbols); blocks--; parts += 8) {
        float sums[4];
        for (int i = 0; i < 4; ++i)
            sums[i] = parts[i] * parts[i] + parts[i + 4] * parts[i + 4];
        // The constant keeps silence from decaying into denormal numbers, which are slow.
        float energy = (sums[0] + sums[2]) + (sums[1] + sums[3]) + 1e-30f;
        if (energy <= limit_ratio * level) {
            d_limited = 0;
        } else if (++d_limited > longest_impulse) {
            level = energy;
        } else {
            const float gain = std::sqrt(limit_ratio * level / energy);
            for (int i = 0; i < 8; ++i)
                parts[i] *= gain;
            energy = level;
        }
        level = 0.875f * level + 0.125f * energy;
    }
    d_level = level;
}

} // namespace gr::otfsftn::kernel
