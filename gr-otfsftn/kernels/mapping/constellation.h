// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

namespace gr::otfsftn::kernel::qam
{

constexpr int max_axis_bits = 4;

/// The coordinate on one axis of a unit-energy square constellation (TS 38.211, 5.1).
/// Bit k of label is the axis's k-th bit: the first gives the sign.
constexpr float level(int axis_bits, unsigned label)
{
    // 1 / sqrt(2 (4^axis_bits - 1) / 3)
    constexpr double half_spacing[] = {0, 0.7071067811865475, 0.31622776601683794,
                                       0.1543033499620919, 0.07669649888473704};
    int value = 0;
    for (int k = axis_bits - 1; k >= 0; --k)
        value = (label >> k & 1 ? -1 : 1) * ((1 << (axis_bits - 1 - k)) - value);
    return value * half_spacing[axis_bits];
}

/// The arguments of the demapper. It writes ratios, or moments if llr is null.
struct demapping {
    const cfloat* y;
    const float *gain, *noise;
    const uint8_t* bits_per_symbol;
    size_t n;
    const float* priors; ///< may be null
    bool exact;
    float* llr;
    cfloat* means;
    float* variances;
};

} // namespace gr::otfsftn::kernel::qam
