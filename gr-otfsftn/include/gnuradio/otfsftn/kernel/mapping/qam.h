// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

namespace gr::otfsftn::kernel
{

/// The bits that n symbols carry. Like the functions below, it throws std::invalid_argument unless
/// each symbol has 0, 2, 4, 6 or 8.
size_t qam_bit_count(const uint8_t* bits_per_symbol, size_t n);

/// Maps bits, one per byte, to n symbols of the unit-energy Gray constellations of TS 38.211.
/// A symbol of no bits is 0.
void qam_map(const uint8_t* bits, const uint8_t* bits_per_symbol, size_t n, cfloat* out);

/// Writes ln P(0)/P(1) for each bit of n symbols y = gain * x + CN(0, noise), exactly or by the
/// max-log rule. The ratios are always finite: gain^2 / noise counts as at most 60 dB, and a symbol
/// with no gain, a negative noise or a NaN gives zeros.
void qam_demap(const cfloat* y, const float* gain, const float* noise,
               const uint8_t* bits_per_symbol, size_t n, float* llr, bool exact);

/// The exact ratios again, each given the priors of the symbol's other bits but not its own.
void qam_demap_given(const cfloat* y, const float* gain, const float* noise,
                     const uint8_t* bits_per_symbol, size_t n, const float* priors, float* llr);

/// The mean and variance of each x, given y and the priors of its bits. Both are 0 without bits.
void qam_moments(const cfloat* y, const float* gain, const float* noise,
                 const uint8_t* bits_per_symbol, size_t n, const float* priors, cfloat* means,
                 float* variances);

} // namespace gr::otfsftn::kernel
