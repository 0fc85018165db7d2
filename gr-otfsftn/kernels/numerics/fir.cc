// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/fir.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/fir.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/numerics/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{

using wide = hn::CappedTag<float, 16>;

/// Adds Taps taps that lie `apart`, whose windows lie a vector apart and so share their loads.
template <size_t Taps, size_t Count, typename D>
HWY_INLINE void add_sharing(D d, const float* taps, size_t apart, const float* window,
                            hn::Vec<D> (&sums)[Count])
{
    hn::Vec<D> weights[Taps];
    for (size_t t = 0; t < Taps; ++t)
        weights[t] = hn::Set(d, taps[t * apart]);
#pragma GCC unroll 16
    for (size_t v = 0; v < Count + Taps - 1; ++v) {
        const auto part = load_once(d, window + v * hn::Lanes(d));
#pragma GCC unroll 8
        for (size_t t = 0; t < Taps; ++t)
            if (v >= t && v - t < Count)
                sums[v - t] = hn::MulAdd(weights[t], part, sums[v - t]);
    }
}

/// Filters from output j on in groups of Count vectors, and returns the first output left over.
/// Every output sums its taps in one order, so results do not depend on how a stream is cut.
template <size_t Count, typename D>
HWY_INLINE size_t add_groups(D d, const std::vector<float>& taps, size_t stride, const float* in,
                             size_t j, size_t n, float* HWY_RESTRICT out)
{
    const size_t lanes = hn::Lanes(d), size = taps.size();
    const size_t apart = std::max<size_t>(hn::Lanes(wide()) / stride, 1);
    const bool shares = Count > 1 && apart * stride == lanes;
    for (; j + Count * lanes <= n; j += Count * lanes) {
        hn::Vec<D> sums[Count];
        for (size_t v = 0; v < Count; ++v)
            sums[v] = hn::LoadU(d, out + j + v * lanes);
        for (size_t first = 0; first < apart; ++first) {
            size_t i = first;
            for (; shares && i + 3 * apart < size; i += 4 * apart)
                add_sharing<4>(d, &taps[i], apart, in + j + i * stride, sums);
            for (; shares && i + apart < size; i += 2 * apart)
                add_sharing<2>(d, &taps[i], apart, in + j + i * stride, sums);
            for (; i < size; i += apart)
                add_sharing<1>(d, &taps[i], apart, in + j + i * stride, sums);
        }
        for (size_t v = 0; v < Count; ++v)
            hn::StoreU(sums[v], d, out + j + v * lanes);
    }
    return j;
}

void add_fir(const std::vector<float>& taps, size_t stride, const float* in, size_t n, float* out)
{
    // Eight independent sums hide the latency of the multiply-add.
    size_t j = add_groups<8>(wide(), taps, stride, in, 0, n, out);
    j = add_groups<3>(wide(), taps, stride, in, j, n, out);
    j = add_groups<1>(wide(), taps, stride, in, j, n, out);
    j = add_groups<1>(hn::CappedTag<float, 4>(), taps, stride, in, j, n, out);
    add_groups<1>(hn::CappedTag<float, 1>(), taps, stride, in, j, n, out);
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

HWY_EXPORT(add_fir);

void add_fir(const std::vector<float>& taps, size_t stride, const float* in, size_t n, float* out)
{
    HWY_DYNAMIC_DISPATCH(add_fir)(taps, stride, in, n, out);
}

} // namespace gr::otfsftn::kernel
#endif
