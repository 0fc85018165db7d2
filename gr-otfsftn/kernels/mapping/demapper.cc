// SPDX-License-Identifier: GPL-3.0-or-later
//
// The axes of a square constellation are independent. Symbols whose neighbours have other orders
// are gathered by their own, so that vectors stay full however the order varies.
#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include "kernels/mapping/constellation.h"

#include <algorithm>
#include <array>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mapping/demapper.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::qam::HWY_NAMESPACE
{

namespace hn = hwy::HWY_NAMESPACE;

constexpr size_t max_lanes = 16;
using tag = hn::CappedTag<float, max_lanes>;
using vec = hn::Vec<tag>;
using lanes = float[max_lanes];

constexpr float max_snr = 1e6f;
/// A symbol further out than this, at unit gain, is taken for a fault and gives no information.
constexpr float max_coordinate = 1e12f;
/// exp() of less would be subnormal, which is slow.
constexpr float min_exponent = -80;
/// Beyond this the less likely sum nears min_exponent, and the max-log value stands in.
constexpr float max_exact_llr = 60;

/// exp(x) for x from min_exponent to 0, to 4e-6 of itself. Highway's takes care of every float,
/// which this has no need of.
HWY_INLINE vec exponential(vec x)
{
    const tag d;
    const hn::RebindToSigned<tag> whole;
    const vec twos = hn::Mul(x, hn::Set(d, 1.442695041f));
    const auto exponent = hn::NearestInt(twos);
    const vec rest = hn::Sub(twos, hn::ConvertTo(d, exponent));
    // A Chebyshev fit to 2^rest.
    vec power = hn::Set(d, 0.009666368f);
    for (const float term : {0.055921976f, 0.240223490f, 0.693121034f, 1.0f})
        power = hn::MulAdd(power, rest, hn::Set(d, term));
    return hn::BitCast(d, hn::Add(hn::BitCast(whole, power), hn::ShiftLeft<23>(exponent)));
}

/// ln(a / b) for positive normal numbers, to 1e-5.
HWY_INLINE vec log_ratio(vec a, vec b)
{
    const tag d;
    const hn::RebindToSigned<tag> whole;
    // A float's bits are nearly its logarithm, so this power of two brings b to within 1.5 of a.
    const auto apart = hn::Sub(hn::BitCast(whole, a), hn::BitCast(whole, b));
    const auto twos = hn::ShiftRight<23>(hn::Add(apart, hn::Set(whole, 1 << 22)));
    b = hn::BitCast(d, hn::Add(hn::BitCast(whole, b), hn::ShiftLeft<23>(twos)));
    // The rest is 2 atanh(s).
    const vec s = hn::Div(hn::Sub(a, b), hn::Add(a, b)), square = hn::Mul(s, s);
    const vec series = hn::MulAdd(hn::MulAdd(square, hn::Set(d, 0.4f), hn::Set(d, 2 / 3.0f)),
                                  square, hn::Set(d, 2));
    return hn::MulAdd(hn::ConvertTo(d, twos), hn::Set(d, 0.693147181f), hn::Mul(s, series));
}

/// The log-likelihood of each level of one axis.
template <int AxisBits>
struct axis {
    static constexpr unsigned labels = 1 << AxisBits;
    static constexpr auto levels = [] {
        std::array<float, labels> table{};
        for (unsigned label = 0; label < labels; ++label)
            table[label] = level(AxisBits, label);
        return table;
    }();
    vec metrics[labels], weights[labels];

    /// The prior of bit k is priors[2 * k], unless that is null.
    HWY_INLINE void rate(vec x, vec snr, const lanes* priors)
    {
        const tag d;
        metrics[0] = hn::Zero(d);
        for (unsigned k = 0; k < AxisBits; ++k)
            for (unsigned label = 0; label < 1u << k; ++label)
                metrics[label + (1 << k)] =
                    priors ? hn::Sub(metrics[label], hn::Load(d, priors[2 * k])) : metrics[0];
        // -snr (x - a)^2 without the term that all levels a share.
        for (unsigned label = 0; label < labels; ++label) {
            const vec a = hn::Set(d, levels[label]);
            metrics[label] = hn::MulAdd(hn::Mul(snr, a), hn::Sub(hn::Add(x, x), a), metrics[label]);
        }
    }

    HWY_INLINE void weigh()
    {
        vec best = metrics[0];
        for (unsigned label = 1; label < labels; ++label)
            best = hn::Max(best, metrics[label]);
        for (unsigned label = 0; label < labels; ++label)
            weights[label] =
                exponential(hn::Max(hn::Sub(metrics[label], best), hn::Set(tag(), min_exponent)));
    }

    /// The ratio of the top bit of the first 2 << Bit labels. It then joins the labels that differ
    /// in that bit alone, which leaves half as many for the next.
    template <int Bit>
    HWY_INLINE vec take_ratio(bool exact)
    {
        constexpr unsigned half = 1 << Bit;
        vec best_zero = metrics[0], best_one = metrics[half];
        for (unsigned label = 0; label < half; ++label) {
            best_zero = hn::Max(best_zero, metrics[label]);
            best_one = hn::Max(best_one, metrics[half + label]);
            metrics[label] = hn::Max(metrics[label], metrics[half + label]);
        }
        const vec rough = hn::Sub(best_zero, best_one);
        if (!exact)
            return rough;
        vec sum_zero = hn::Zero(tag()), sum_one = sum_zero;
        for (unsigned label = 0; label < half; ++label) {
            sum_zero = hn::Add(sum_zero, weights[label]);
            sum_one = hn::Add(sum_one, weights[half + label]);
            weights[label] = hn::Add(weights[label], weights[half + label]);
        }
        return hn::IfThenElse(hn::Lt(hn::Abs(rough), hn::Set(tag(), max_exact_llr)),
                              log_ratio(sum_zero, sum_one), rough);
    }

    /// Writes the ratio of bit k, without its own prior, to ratios[2 * k].
    template <int Bit = AxisBits - 1>
    HWY_INLINE void write_ratios(const lanes* priors, bool exact, lanes* ratios)
    {
        const tag d;
        const vec own = priors ? hn::Load(d, priors[2 * Bit]) : hn::Zero(d);
        hn::Store(hn::Sub(take_ratio<Bit>(exact), own), d, ratios[2 * Bit]);
        if constexpr (Bit > 0)
            write_ratios<Bit - 1>(priors, exact, ratios);
    }

    HWY_INLINE void moments(vec& mean, vec& variance) const
    {
        const tag d;
        vec total = hn::Zero(d), first = total, second = total;
        for (unsigned label = 0; label < labels; ++label) {
            total = hn::Add(total, weights[label]);
            first = hn::MulAdd(weights[label], hn::Set(d, levels[label]), first);
        }
        const vec share = hn::Div(hn::Set(d, 1), total);
        mean = hn::Mul(first, share);
        for (unsigned label = 0; label < labels; ++label) {
            const vec off = hn::Sub(hn::Set(d, levels[label]), mean);
            second = hn::MulAdd(hn::Mul(off, off), weights[label], second);
        }
        variance = hn::MulAdd(second, share, variance);
    }
};

/// From the bits of one symbol after another to one vector for each bit, and back.
template <int Bits>
HWY_INLINE void spread(const float* HWY_RESTRICT in, lanes* HWY_RESTRICT out)
{
    for (size_t lane = 0; lane < hn::Lanes(tag()); ++lane)
        for (int bit = 0; bit < Bits; ++bit)
            out[bit][lane] = in[lane * Bits + bit];
}

template <int Bits>
HWY_INLINE void collect(const lanes* HWY_RESTRICT in, float* HWY_RESTRICT out)
{
    for (size_t lane = 0; lane < hn::Lanes(tag()); ++lane)
        for (int bit = 0; bit < Bits; ++bit)
            out[lane * Bits + bit] = in[bit][lane];
}

/// The job's symbols all have 2 * AxisBits bits, and fill whole vectors.
template <int AxisBits>
void demap_vectors(const demapping& job)
{
    const tag d;
    constexpr int bits = 2 * AxisBits;
    alignas(64) lanes priors[bits], ratios[bits];
    for (size_t i = 0; i < job.n; i += hn::Lanes(d)) {
        const vec gain = hn::LoadU(d, job.gain + i);
        vec variance = hn::Zero(d), parts[2], means[2] = {variance, variance};
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(job.y + i), parts[0], parts[1]);
        for (auto& part : parts)
            part = hn::Div(part, gain);
        vec snr = hn::Mul(hn::Div(gain, hn::LoadU(d, job.noise + i)), gain);

        // NaN fails both comparisons.
        const vec reach = hn::Add(hn::Abs(parts[0]), hn::Abs(parts[1]));
        const auto usable =
            hn::And(hn::Gt(snr, hn::Zero(d)), hn::Lt(reach, hn::Set(d, max_coordinate)));
        snr = hn::IfThenElseZero(usable, hn::Min(snr, hn::Set(d, max_snr)));

        if (job.priors)
            spread<bits>(job.priors + i * bits, priors);
        for (int part = 0; part < 2; ++part) {
            const vec x = hn::IfThenElseZero(usable, parts[part]);
            if (AxisBits == 1 && job.llr) {
                hn::Store(hn::Mul(hn::Mul(x, snr), hn::Set(d, 4 * level(1, 0))), d, ratios[part]);
                continue;
            }
            const lanes* known = job.priors ? priors + part : nullptr;
            axis<AxisBits> levels;
            levels.rate(x, snr, known);
            if (!job.llr) {
                levels.weigh();
                levels.moments(means[part], variance);
            } else if (job.exact) {
                levels.weigh();
                levels.write_ratios(known, true, ratios + part);
            } else {
                levels.write_ratios(known, false, ratios + part);
            }
        }
        if (job.llr) {
            collect<bits>(ratios, job.llr + i * bits);
        } else {
            hn::StoreInterleaved2(means[0], means[1], d, reinterpret_cast<float*>(job.means + i));
            hn::StoreU(variance, d, job.variances + i);
        }
    }
}

/// The part of a job from a symbol, whose first bit is given.
demapping part_of(demapping job, size_t symbol, size_t first_bit, size_t n)
{
    job.y += symbol, job.gain += symbol, job.noise += symbol, job.n = n;
    job.priors += job.priors ? first_bit : 0;
    if (job.llr)
        job.llr += first_bit;
    else
        job.means += symbol, job.variances += symbol;
    return job;
}

/// A symbol of a job, and its first bit.
struct place {
    size_t symbol, bit;
};

/// Demaps up to a vector of symbols that lie anywhere.
template <int AxisBits>
void demap_places(const demapping& job, const place* places, size_t count)
{
    constexpr size_t bits = 2 * AxisBits;
    const size_t width = hn::Lanes(tag());
    alignas(64) float y[2 * max_lanes], means[2 * max_lanes];
    alignas(64) lanes gain, noise, variances;
    alignas(64) float priors[max_lanes * bits], llr[max_lanes * bits];
    for (size_t i = 0; i < width; ++i) {
        const auto [symbol, bit] = places[std::min(i, count - 1)];
        std::memcpy(y + 2 * i, job.y + symbol, sizeof(cfloat));
        gain[i] = job.gain[symbol];
        noise[i] = job.noise[symbol];
        if (job.priors)
            std::memcpy(priors + i * bits, job.priors + bit, bits * sizeof(float));
    }
    demap_vectors<AxisBits>({reinterpret_cast<cfloat*>(y), gain, noise, nullptr, width,
                             job.priors ? priors : nullptr, job.exact, job.llr ? llr : nullptr,
                             reinterpret_cast<cfloat*>(means), variances});
    for (size_t i = 0; job.llr && i < count; ++i)
        std::memcpy(job.llr + places[i].bit, llr + i * bits, bits * sizeof(float));
    for (size_t i = 0; !job.llr && i < count; ++i) {
        job.means[places[i].symbol] = {means[2 * i], means[2 * i + 1]};
        job.variances[places[i].symbol] = variances[i];
    }
}

void demap(const demapping& job)
{
    static constexpr void (*in_a_row[])(const demapping&) = {
        nullptr, demap_vectors<1>, demap_vectors<2>, demap_vectors<3>, demap_vectors<4>};
    static constexpr void (*apart[])(const demapping&, const place*, size_t) = {
        nullptr, demap_places<1>, demap_places<2>, demap_places<3>, demap_places<4>};
    // Sorting a batch takes no branch, which a plan's orders would defeat.
    constexpr size_t batch = 256;
    const size_t width = hn::Lanes(tag());
    place waiting[max_axis_bits + 1][batch + max_lanes];
    // The counts share a register, since each symbol would wait for one that lay in memory.
    constexpr int count_bits = 12;
    uint64_t counts = 0;
    const auto count_of = [&](int axis_bits) -> size_t {
        return counts >> count_bits * axis_bits & ((1 << count_bits) - 1);
    };
    for (size_t first = 0, bit = 0; first < job.n; first += batch) {
        const size_t size = std::min(batch, job.n - first);
        const uint8_t* orders = job.bits_per_symbol + first;
        size_t done = 0;
        if (std::memcmp(orders, orders + 1, size - 1) == 0 && orders[0]) {
            done = size - size % width;
            in_a_row[orders[0] / 2](part_of(job, first, bit, done));
            bit += done * orders[0];
        }
        for (; done < size; bit += orders[done++]) {
            const int axis_bits = orders[done] / 2;
            waiting[axis_bits][count_of(axis_bits)] = {first + done, bit};
            counts += uint64_t{1} << count_bits * axis_bits;
        }
        counts -= count_of(0);
        const size_t least = first + size < job.n ? width : 1;
        for (int axis_bits = 1; axis_bits <= max_axis_bits; ++axis_bits)
            while (count_of(axis_bits) >= least) {
                const uint64_t count = std::min(count_of(axis_bits), width);
                counts -= count << count_bits * axis_bits;
                apart[axis_bits](job, waiting[axis_bits] + count_of(axis_bits), count);
            }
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
