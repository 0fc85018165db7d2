// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/mapping/soft_symbols.h>

namespace gr::otfsftn::kernel
{

/// Sums over the symbols that carry bits and have a gain, each over the noise that it claims.
struct error_sums {
    float error;  ///< |value - gain x|^2
    float signal; ///< gain^2
    int symbols;
};

/// For the first n symbols, where each x has this mean and this variance, or none if that is null.
inline error_sums sum_errors(const soft_symbols& symbols, const uint8_t* bits_per_symbol,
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

} // namespace gr::otfsftn::kernel
