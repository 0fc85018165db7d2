// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mapping/soft_statistics.h"

#include "kernels/numerics/dispatch.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mapping/soft_statistics.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// The compiler vectorises these loops for each target.
HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{

/// Beliefs that mostly repeat the equaliser leave too little that is extrinsic to divide by.
constexpr float largest_dependence = 0.95f;

error_sums sum_errors(const soft_symbols& symbols, const uint8_t* bits_per_symbol,
                      const cfloat* means, const float* variances, size_t n)
{
    const auto* values = reinterpret_cast<const float*>(symbols.values.data());
    const auto* parts = reinterpret_cast<const float*>(means);
    const float *gains = symbols.gain.data(), *noises = symbols.noise.data();
    const float doubted = variances ? 1 : 0, *doubts = variances ? variances : gains;
    float error = 0, signal = 0, count = 0;
#pragma omp simd reduction(+ : error, signal, count)
    for (size_t k = 0; k < n; ++k) {
        const float gain = gains[k], noise = noises[k], weight = 1 / noise;
        const float re = values[2 * k] - gain * parts[2 * k];
        const float im = values[2 * k + 1] - gain * parts[2 * k + 1];
        const float miss = re * re + im * im + gain * gain * doubted * doubts[k];
        const bool counts = (bits_per_symbol[k] > 0) & (gain > 0) & (noise > 0);
        error += counts ? miss * weight : 0;
        signal += counts ? gain * gain * weight : 0;
        count += counts ? 1 : 0;
    }
    return {error, signal, static_cast<int>(count)};
}

float make_extrinsic(const soft_symbols& symbols, const uint8_t* bits_per_symbol, cfloat* means,
                     const float* variances)
{
    const size_t n = symbols.values.size();
    const auto* values = reinterpret_cast<const float*>(symbols.values.data());
    const float *gains = symbols.gain.data(), *noises = symbols.noise.data();
    auto* parts = reinterpret_cast<float*>(means);
    // The mean's slope in the equaliser's output is its variance over that output's. It is averaged
    // over the symbols of each order, which a plan gives about equal SNRs.
    float total = 0;
    for (uint8_t order = 2; order <= 8; order += 2) {
        if (!std::memchr(bits_per_symbol, order, n))
            continue;
        float dependence = 0, variance = 0, count = 0;
#pragma omp simd reduction(+ : dependence, variance, count)
        for (size_t k = 0; k < n; ++k) {
            const float own = variances[k], slope = gains[k] * gains[k] * own / noises[k];
            const bool counts = (bits_per_symbol[k] == order) & (gains[k] > 0) & (noises[k] > 0);
            dependence += counts ? slope : 0;
            variance += counts ? own : 0;
            count += counts ? 1 : 0;
        }
        const float slope = std::min(dependence / std::max(count, 1.0f), largest_dependence);
        const float growth = 1 / (1 - slope);
        total += std::min(variance * growth, count);
#pragma omp simd
        for (size_t k = 0; k < n; ++k) {
            const bool counts = (bits_per_symbol[k] == order) & (gains[k] > 0);
            const float share = slope / gains[k], re = parts[2 * k], im = parts[2 * k + 1];
            const float own_re = (re - share * values[2 * k]) * growth;
            const float own_im = (im - share * values[2 * k + 1]) * growth;
            parts[2 * k] = counts ? own_re : re;
            parts[2 * k + 1] = counts ? own_im : im;
        }
    }
    return total;
}

double information_of(const float* llr, size_t n)
{
    // The entropy of a bit is 1 / (1 + a polynomial in L^2) to within 0.0004, by least squares.
    constexpr float terms[] = {1.79576699e-1f, 1.04667864e-2f, 1.65588112e-4f, 6.91423074e-6f};
    constexpr size_t run = 4096;
    double entropy = 0;
    for (size_t first = 0; first < n; first += run) {
        const size_t end = std::min(first + run, n);
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t i = first; i < end; ++i) {
            const float square = llr[i] * llr[i], x = square < 1e4f ? square : 1e4f;
            sum += 1 / (1 + x * (terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3]))));
        }
        entropy += sum;
    }
    return n - entropy;
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

// clang-format off
OTFSFTN_DISPATCHED(error_sums, sum_errors, sum_errors,
    (const soft_symbols& symbols, const uint8_t* bits_per_symbol, const cfloat* means,
     const float* variances, size_t n),
    (symbols, bits_per_symbol, means, variances, n))
OTFSFTN_DISPATCHED(float, make_extrinsic, make_extrinsic,
    (const soft_symbols& symbols, const uint8_t* bits_per_symbol, cfloat* means,
     const float* variances),
    (symbols, bits_per_symbol, means, variances))
OTFSFTN_DISPATCHED(double, information_of, information_of, (const float* llr, size_t n), (llr, n))
// clang-format on

} // namespace gr::otfsftn::kernel
#endif
