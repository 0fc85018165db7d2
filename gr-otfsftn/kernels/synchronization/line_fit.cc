// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/line_fit.h"

#include "kernels/numerics/vector_ops.h"
#include "kernels/synchronization/spectrum.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// Samples over which a line that is turned to zero frequency hardly changes.
constexpr size_t summed_run = 32;
constexpr int spans_tried[] = {16384, 4096, 1024, 256};
/// In units of the signal that a knot takes. Two would give the least error on average, and more
/// keeps chance from picking a short span.
constexpr float knot_cost = 3;

} // namespace

void line_fit::sum_blocks(const cfloat* samples, size_t n, double frequency)
{
    d_frequency = frequency;
    d_turned.resize(n);
    derotate(samples, n, 0, 0, 0, -2 * pi * frequency, d_turned.data());
    d_sums.clear();
    for (size_t first = 0; first < n; first += summed_run)
        d_sums.push_back(measure(&d_turned[first], std::min(summed_run, n - first)).total);
}

double line_fit::locate(const cfloat* samples, size_t n, double frequency, double reach)
{
    sum_blocks(samples, n, frequency);
    int size = 64;
    while (size_t(size) < 3 * d_sums.size())
        size *= 2;
    d_sums.resize(size);
    d_transform.resize(size);
    kept_fft(size, fft::forward).execute(d_sums.data(), d_transform.data());

    const auto height = [&](int bin) { return std::abs(d_transform[bin & (size - 1)]); };
    const int bins = std::min<int>(reach * summed_run * size + 1, size / 2);
    int best = 0;
    for (int bin = -bins; bin <= bins; ++bin)
        best = height(bin) > height(best) ? bin : best;
    const double below = height(best - 1), above = height(best + 1);
    const double bend = 2 * height(best) - below - above;
    const double between = bend > 0 ? std::clamp((above - below) / (2 * bend), -0.5, 0.5) : 0;
    return frequency + (best + between) / (summed_run * size);
}

float line_fit::fit(const cfloat* samples, size_t n, double frequency, size_t span)
{
    sum_blocks(samples, n, frequency);
    return solve(span);
}

float line_fit::fit_best(const cfloat* samples, size_t n, double frequency, int sps, float density)
{
    sum_blocks(samples, n, frequency);
    std::pair<float, int> best{-INFINITY, 0};
    for (const int symbols : spans_tried) {
        const float power = solve(symbols * sps);
        best = std::max(best, {power - knot_cost * d_knots.size() * density / n, symbols});
    }
    return solve(best.second * sps);
}

float line_fit::solve(size_t span)
{
    const size_t n = d_turned.size();
    const size_t spans = std::max<size_t>((n + span / 2) / span, 1);
    std::vector<double> diagonal(spans + 1, 1e-9), beside(spans);
    std::vector<cdouble> sums(spans + 1);
    for (size_t b = 0; b < d_sums.size(); ++b) {
        const double count = std::min(summed_run, n - b * summed_run);
        const double time = (b * summed_run + (count - 1) / 2) * spans / n;
        const size_t j = time;
        const double late = time - j, early = 1 - late;
        diagonal[j] += count * early * early;
        diagonal[j + 1] += count * late * late;
        beside[j] += count * early * late;
        sums[j] += early * cdouble(d_sums[b]);
        sums[j + 1] += late * cdouble(d_sums[b]);
    }
    // The normal equations are tridiagonal.
    double energy = 0;
    for (size_t j = 1; j <= spans; ++j) {
        const double factor = beside[j - 1] / diagonal[j - 1];
        diagonal[j] -= factor * beside[j - 1];
        sums[j] -= factor * sums[j - 1];
    }
    d_knots.resize(spans + 1);
    for (size_t j = spans + 1; j--;) {
        d_knots[j] =
            (sums[j] - (j < spans ? beside[j] * cdouble(d_knots[j + 1]) : 0)) / diagonal[j];
        energy += std::norm(sums[j]) / diagonal[j];
    }
    return energy / n;
}

void line_fit::subtract(cfloat* samples)
{
    const size_t n = d_turned.size(), spans = d_knots.size() - 1;
    const double length = 1.0 * n / spans;
    for (size_t j = 0, first = 0; j < spans; ++j) {
        const int count = (n * (j + 1) + spans - 1) / spans - first;
        const cfloat slope = (d_knots[j + 1] - d_knots[j]) / float(length);
        const cfloat start = d_knots[j] + slope * float(first - j * length);
        for (int i = 0; i < count; ++i)
            d_turned[first + i] -= start + slope * float(i);
        first += count;
    }
    derotate(d_turned.data(), n, 0, 0, 0, 2 * pi * d_frequency, samples);
}

} // namespace gr::otfsftn::kernel
