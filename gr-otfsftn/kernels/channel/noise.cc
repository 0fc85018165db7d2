// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/channel/noise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using word_tag = hn::CappedTag<uint32_t, 16>;
using words = hn::Vec<word_tag>;

template <int... Rotations>
HWY_INLINE void mix(words& a, words& b)
{
    ((a = hn::Add(a, b), b = hn::Xor(hn::RotateRight<32 - Rotations>(b), a)), ...);
}

/// Threefry-2x32 with 20 rounds: turns the counter (a, b) into 64 random bits.
HWY_INLINE void threefry(uint64_t seed, words& a, words& b)
{
    const uint32_t low = seed, high = seed >> 32;
    const uint32_t keys[3] = {low, high, low ^ high ^ 0x1BD11BDA};
    for (uint32_t group = 0; group <= 5; ++group) {
        if (group % 2)
            mix<13, 15, 26, 6>(a, b);
        else if (group)
            mix<17, 29, 16, 24>(a, b);
        a = hn::Add(a, hn::Set(word_tag(), keys[group % 3]));
        b = hn::Add(b, hn::Set(word_tag(), keys[(group + 1) % 3] + group));
    }
}

/// Unit-variance samples first to first + n by the Box-Muller transform.
/// n is a power of two, at least 16, and divides first.
void draw_noise(uint64_t seed, uint64_t first, size_t n, cfloat* out)
{
    const word_tag dw;
    const hn::Rebind<int32_t, word_tag> di;
    const hn::Rebind<float, word_tag> d;
    for (size_t i = 0; i < n; i += hn::Lanes(d)) {
        auto a = hn::Iota(dw, uint32_t(first + i));
        auto b = hn::Set(dw, uint32_t(first >> 32));
        threefry(seed, a, b);
        // The smallest uniform value, 2^-32, puts the end of the tail at 6.7 standard deviations.
        const auto steps = hn::ConvertTo(d, hn::BitCast(di, hn::ShiftRight<1>(a)));
        const auto uniform = hn::MulAdd(steps, hn::Set(d, 0x1p-31f), hn::Set(d, 0x1p-32f));
        const auto radius = hn::Sqrt(hn::Abs(hn::Log(d, uniform)));
        const auto angle = hn::Mul(hn::ConvertTo(d, hn::BitCast(di, b)), hn::Set(d, pi * 0x1p-31));
        hn::StoreInterleaved2(hn::Mul(radius, hn::Cos(d, angle)),
                              hn::Mul(radius, hn::Sin(d, angle)), d,
                              reinterpret_cast<float*>(out + i));
    }
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

HWY_EXPORT(draw_noise);

void gaussian_noise::add(cfloat* samples, size_t n, float variance)
{
    const float deviation = std::sqrt(variance);
    while (n > 0) {
        const size_t offset = d_position % batch;
        if (offset == 0)
            HWY_DYNAMIC_DISPATCH(draw_noise)(d_seed, d_position, batch, d_batch.data());
        const size_t count = std::min(n, batch - offset);
        for (size_t i = 0; i < count; ++i)
            samples[i] += deviation * d_batch[offset + i];
        samples += count;
        n -= count;
        d_position += count;
    }
}

} // namespace gr::otfsftn::kernel
#endif
