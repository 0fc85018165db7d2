// SPDX-License-Identifier: GPL-3.0-or-later
//
// The axes of a square constellation are independent. Symbols are taken a tile at a time and
// grouped by order, so that vectors stay full however the order varies.
#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include "kernels/mapping/constellation.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mapping/demapper.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::qam::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

constexpr size_t max_lanes = 16;
constexpr size_t tile = 256;
using tag = hn::CappedTag<float, max_lanes>;
using vec = hn::Vec<tag>;

constexpr float max_snr = 1e6f;
/// A symbol further out than this, at unit gain, is taken for a fault and gives no information.
constexpr float max_coordinate = 1e12f;
/// exp() of less would be subnormal, which is slow.
constexpr float min_exponent = -80;
/// Beyond this the less likely sum nears min_exponent, and the max-log value stands in.
constexpr float max_exact_llr = 60;

/// The symbols of one order within a tile.
struct group {
    alignas(64) float axes[2][tile];
    alignas(64) float gain[tile];
    alignas(64) float noise[tile];
    uint16_t first_bit[tile];
    size_t size;
};

/// Writes the ratios of one axis's bits, bit k at llr + 2 * k * max_lanes.
template <int AxisBits>
HWY_INLINE void demap_axis(vec x, vec snr, bool exact, float* llr)
{
    const tag d;
    if constexpr (AxisBits == 1)
        return hn::Store(hn::Mul(hn::Mul(x, snr), hn::Set(d, 4 * level(1, 0))), d, llr);

    // Arrays of vectors are not portable to instruction sets whose vectors have no fixed size.
    constexpr unsigned labels = 1 << AxisBits;
    alignas(64) float metrics[labels][max_lanes], weights[labels][max_lanes];
    const vec lowest = hn::Set(d, hwy::LowestValue<float>());
    vec best = lowest;
#pragma GCC unroll 16
    for (unsigned label = 0; label < labels; ++label) {
        // -snr (x - a)^2 without the term that all levels a share.
        const vec a = hn::Set(d, level(AxisBits, label));
        const vec metric = hn::Mul(hn::Mul(snr, a), hn::Sub(hn::Add(x, x), a));
        hn::Store(metric, d, metrics[label]);
        best = hn::Max(best, metric);
    }
    for (unsigned label = 0; exact && label < labels; ++label) {
        const vec exponent = hn::Sub(hn::Load(d, metrics[label]), best);
        hn::Store(hn::Exp(d, hn::Max(exponent, hn::Set(d, min_exponent))), d, weights[label]);
    }

    for (int k = 0; k < AxisBits; ++k) {
        vec best_zero = lowest, best_one = lowest, sum_zero = hn::Zero(d), sum_one = hn::Zero(d);
        for (unsigned pair = 0; pair < labels / 2; ++pair) {
            const unsigned zero = pair + (pair >> k << k), one = zero + (1 << k);
            best_zero = hn::Max(best_zero, hn::Load(d, metrics[zero]));
            best_one = hn::Max(best_one, hn::Load(d, metrics[one]));
            if (exact) {
                sum_zero = hn::Add(sum_zero, hn::Load(d, weights[zero]));
                sum_one = hn::Add(sum_one, hn::Load(d, weights[one]));
            }
        }
        vec ratio = hn::Sub(best_zero, best_one);
        if (exact)
            ratio = hn::IfThenElse(hn::Lt(hn::Abs(ratio), hn::Set(d, max_exact_llr)),
                                   hn::Log(d, hn::Div(sum_zero, sum_one)), ratio);
        hn::Store(ratio, d, llr + 2 * k * max_lanes);
    }
}

template <int AxisBits>
void demap_group(group& symbols, bool exact, float* llr)
{
    const tag d;
    for (size_t i = symbols.size; i % hn::Lanes(d); ++i)
        symbols.axes[0][i] = symbols.axes[1][i] = symbols.gain[i] = symbols.noise[i] = 0;

    for (size_t i = 0; i < symbols.size; i += hn::Lanes(d)) {
        const vec gain = hn::Load(d, symbols.gain + i);
        const vec real = hn::Div(hn::Load(d, symbols.axes[0] + i), gain);
        const vec imag = hn::Div(hn::Load(d, symbols.axes[1] + i), gain);
        vec snr = hn::Mul(hn::Div(gain, hn::Load(d, symbols.noise + i)), gain);
        // NaN fails both comparisons.
        const vec reach = hn::Add(hn::Abs(real), hn::Abs(imag));
        const auto usable =
            hn::And(hn::Gt(snr, hn::Zero(d)), hn::Lt(reach, hn::Set(d, max_coordinate)));
        snr = hn::IfThenElseZero(usable, hn::Min(snr, hn::Set(d, max_snr)));

        alignas(64) float ratios[2 * AxisBits][max_lanes];
        demap_axis<AxisBits>(hn::IfThenElseZero(usable, real), snr, exact, ratios[0]);
        demap_axis<AxisBits>(hn::IfThenElseZero(usable, imag), snr, exact, ratios[1]);
        const size_t count = std::min(hn::Lanes(d), symbols.size - i);
        for (size_t lane = 0; lane < count; ++lane)
            for (int bit = 0; bit < 2 * AxisBits; ++bit)
                llr[symbols.first_bit[i + lane] + bit] = ratios[bit][lane];
    }
}

void demap(const cfloat* y, const float* gain, const float* noise, const uint8_t* bits_per_symbol,
           size_t n, float* llr, bool exact)
{
    group groups[max_axis_bits + 1];
    for (size_t start = 0; start < n; start += tile) {
        for (auto& symbols : groups)
            symbols.size = 0;
        const size_t end = std::min(n, start + tile);
        size_t bits = 0;
        for (size_t i = start; i < end;) {
            const uint8_t order = bits_per_symbol[i];
            group& symbols = groups[order / 2];
            size_t slot = symbols.size;
            for (; i < end && bits_per_symbol[i] == order; ++i, ++slot, bits += order) {
                symbols.axes[0][slot] = y[i].real();
                symbols.axes[1][slot] = y[i].imag();
                symbols.gain[slot] = gain[i];
                symbols.noise[slot] = noise[i];
                symbols.first_bit[slot] = bits;
            }
            symbols.size = slot;
        }
        demap_group<1>(groups[1], exact, llr);
        demap_group<2>(groups[2], exact, llr);
        demap_group<3>(groups[3], exact, llr);
        demap_group<4>(groups[4], exact, llr);
        llr += bits;
    }
}

} // namespace gr::otfsftn::kernel::qam::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{
namespace qam
{
HWY_EXPORT(demap);
}

void qam_demap(const cfloat* y, const float* gain, const float* noise,
               const uint8_t* bits_per_symbol, size_t n, float* llr, bool exact)
{
    using namespace qam;
    qam_bit_count(bits_per_symbol, n);
    HWY_DYNAMIC_DISPATCH(demap)(y, gain, noise, bits_per_symbol, n, llr, exact);
}

} // namespace gr::otfsftn::kernel
#endif
