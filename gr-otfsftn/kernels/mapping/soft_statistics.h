// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/mapping/soft_symbols.h>

#include <algorithm>
#include <cmath>

namespace gr::otfsftn::kernel
{

/// Sums over the symbols that carry bits and have a gain, each over the noise that it claims.
struct error_sums {
    float error;  ///< |value - gain x|^2
    float signal; ///< gain^2
    int symbols;
};

/// For the first n symbols, where each x has this mean and this variance, or none if that is null.
error_sums sum_errors(const soft_symbols& symbols, const uint8_t* bits_per_symbol,
                      const cfloat* means, const float* variances, size_t n);

/// Turns the means and variances that a decoder gives these symbols into extrinsic ones, by eq.
/// (13) of docs/receiver.md. The means change in place, and the sum of the variances is returned.
float make_extrinsic(const soft_symbols& symbols, const uint8_t* bits_per_symbol, cfloat* means,
                     const float* variances);

/// The information that these ratios hold about their bits, if they are right about themselves.
double information_of(const float* llr, size_t n);

/// The share of all that iterating can win which so many passes do win. On EVA each one leaves 0.47
/// of what was still to be won.
inline double won_by_passes(double passes) { return 1 - std::pow(0.47, std::max(passes - 1, 0.0)); }

} // namespace gr::otfsftn::kernel
