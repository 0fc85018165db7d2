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
/// Arrays of vectors are not portable to instruction sets whose vectors have no fixed size.
using lanes = float[max_lanes];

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
    uint32_t symbol[tile], first_bit[tile];
    size_t size;
};

/// The log-likelihood of each level of one axis.
template <int AxisBits>
struct axis {
    static constexpr unsigned labels = 1 << AxisBits;
    alignas(64) lanes metrics[labels], weights[labels], best;

    /// The prior of bit k is priors[2 * k], unless that is null.
    HWY_INLINE void rate(vec x, vec snr, const lanes* priors)
    {
        const tag d;
        vec most = hn::Set(d, hwy::LowestValue<float>());
        for (unsigned label = 0; label < labels; ++label) {
            // -snr (x - a)^2 without the term that all levels a share.
            const vec a = hn::Set(d, level(AxisBits, label));
            vec metric = hn::Mul(hn::Mul(snr, a), hn::Sub(hn::Add(x, x), a));
            for (int k = 0; priors && k < AxisBits; ++k)
                if (label >> k & 1)
                    metric = hn::Sub(metric, hn::Load(d, priors[2 * k]));
            hn::Store(metric, d, metrics[label]);
            most = hn::Max(most, metric);
        }
        hn::Store(most, d, best);
    }

    HWY_INLINE void weigh()
    {
        const tag d;
        for (unsigned label = 0; label < labels; ++label) {
            const vec exponent = hn::Sub(hn::Load(d, metrics[label]), hn::Load(d, best));
            hn::Store(hn::Exp(d, hn::Max(exponent, hn::Set(d, min_exponent))), d, weights[label]);
        }
    }

    HWY_INLINE vec ratio(int k, bool exact) const
    {
        const tag d;
        vec best_zero = hn::Set(d, hwy::LowestValue<float>()), best_one = best_zero;
        vec sum_zero = hn::Zero(d), sum_one = hn::Zero(d);
        for (unsigned pair = 0; pair < labels / 2; ++pair) {
            const unsigned zero = pair + (pair >> k << k), one = zero + (1 << k);
            best_zero = hn::Max(best_zero, hn::Load(d, metrics[zero]));
            best_one = hn::Max(best_one, hn::Load(d, metrics[one]));
            if (exact) {
                sum_zero = hn::Add(sum_zero, hn::Load(d, weights[zero]));
                sum_one = hn::Add(sum_one, hn::Load(d, weights[one]));
            }
        }
        const vec rough = hn::Sub(best_zero, best_one);
        return !exact ? rough
                      : hn::IfThenElse(hn::Lt(hn::Abs(rough), hn::Set(d, max_exact_llr)),
                                       hn::Log(d, hn::Div(sum_zero, sum_one)), rough);
    }

    HWY_INLINE void moments(float* mean, float* variance) const
    {
        const tag d;
        vec total = hn::Zero(d), first = total, second = total;
        for (unsigned label = 0; label < labels; ++label) {
            const vec weight = hn::Load(d, weights[label]);
            total = hn::Add(total, weight);
            first = hn::MulAdd(weight, hn::Set(d, level(AxisBits, label)), first);
        }
        first = hn::Div(first, total);
        for (unsigned label = 0; label < labels; ++label) {
            const vec off = hn::Sub(hn::Set(d, level(AxisBits, label)), first);
            second = hn::MulAdd(hn::Mul(off, off), hn::Load(d, weights[label]), second);
        }
        hn::Store(first, d, mean);
        hn::Store(hn::Div(second, total), d, variance);
    }
};

/// Writes the ratios of one axis's bits, bit k to ratios[2 * k].
template <int AxisBits>
HWY_INLINE void demap_axis(vec x, vec snr, const lanes* priors, bool exact, lanes* ratios)
{
    const tag d;
    if constexpr (AxisBits == 1)
        return hn::Store(hn::Mul(hn::Mul(x, snr), hn::Set(d, 4 * level(1, 0))), d, ratios[0]);
    axis<AxisBits> levels;
    levels.rate(x, snr, priors);
    if (exact)
        levels.weigh();
    for (int k = 0; k < AxisBits; ++k) {
        const vec own = priors ? hn::Load(d, priors[2 * k]) : hn::Zero(d);
        hn::Store(hn::Sub(levels.ratio(k, exact), own), d, ratios[2 * k]);
    }
}

template <int AxisBits>
void demap_group(group& symbols, const demapping& job)
{
    const tag d;
    constexpr int bits = 2 * AxisBits;
    for (size_t i = symbols.size; i % hn::Lanes(d); ++i)
        symbols.axes[0][i] = symbols.axes[1][i] = symbols.gain[i] = symbols.noise[i] = 0;

    alignas(64) lanes priors[bits] = {}, results[std::max(bits, 4)];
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

        const size_t count = std::min(hn::Lanes(d), symbols.size - i);
        for (size_t lane = 0; job.priors && lane < count; ++lane)
            for (int bit = 0; bit < bits; ++bit)
                priors[bit][lane] = job.priors[symbols.first_bit[i + lane] + bit];
        for (int part = 0; part < 2; ++part) {
            const vec x = hn::IfThenElseZero(usable, part ? imag : real);
            const lanes* known = job.priors ? priors + part : nullptr;
            if (job.llr) {
                demap_axis<AxisBits>(x, snr, known, job.exact, results + part);
                continue;
            }
            axis<AxisBits> levels;
            levels.rate(x, snr, known);
            levels.weigh();
            levels.moments(results[part], results[2 + part]);
        }
        for (size_t lane = 0; job.llr && lane < count; ++lane)
            for (int bit = 0; bit < bits; ++bit)
                job.llr[symbols.first_bit[i + lane] + bit] = results[bit][lane];
        for (size_t lane = 0; !job.llr && lane < count; ++lane) {
            job.means[symbols.symbol[i + lane]] = {results[0][lane], results[1][lane]};
            job.variances[symbols.symbol[i + lane]] = results[2][lane] + results[3][lane];
        }
    }
}

void demap(const demapping& job)
{
    group groups[max_axis_bits + 1];
    for (size_t start = 0, bits = 0; start < job.n; start += tile) {
        for (auto& symbols : groups)
            symbols.size = 0;
        const size_t end = std::min(job.n, start + tile);
        for (size_t i = start; i < end;) {
            const uint8_t order = job.bits_per_symbol[i];
            group& symbols = groups[order / 2];
            size_t slot = symbols.size;
            for (; i < end && job.bits_per_symbol[i] == order; ++i, ++slot, bits += order) {
                symbols.axes[0][slot] = job.y[i].real();
                symbols.axes[1][slot] = job.y[i].imag();
                symbols.gain[slot] = job.gain[i];
                symbols.noise[slot] = job.noise[i];
                symbols.symbol[slot] = i;
                symbols.first_bit[slot] = bits;
            }
            symbols.size = slot;
        }
        demap_group<1>(groups[1], job);
        demap_group<2>(groups[2], job);
        demap_group<3>(groups[3], job);
        demap_group<4>(groups[4], job);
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

static void run(const demapping& job)
{
    qam_bit_count(job.bits_per_symbol, job.n);
    HWY_DYNAMIC_DISPATCH(demap)(job);
}

} // namespace qam

void qam_demap(const cfloat* y, const float* gain, const float* noise,
               const uint8_t* bits_per_symbol, size_t n, float* llr, bool exact)
{
    qam::run({y, gain, noise, bits_per_symbol, n, nullptr, exact, llr, nullptr, nullptr});
}

void qam_demap_given(const cfloat* y, const float* gain, const float* noise,
                     const uint8_t* bits_per_symbol, size_t n, const float* priors, float* llr)
{
    qam::run({y, gain, noise, bits_per_symbol, n, priors, true, llr, nullptr, nullptr});
}

void qam_moments(const cfloat* y, const float* gain, const float* noise,
                 const uint8_t* bits_per_symbol, size_t n, const float* priors, cfloat* means,
                 float* variances)
{
    std::fill_n(means, n, 0);
    std::fill_n(variances, n, 0);
    qam::run({y, gain, noise, bits_per_symbol, n, priors, true, nullptr, means, variances});
}

} // namespace gr::otfsftn::kernel
#endif
