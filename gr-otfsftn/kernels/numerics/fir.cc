// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/fir.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/fir.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// Filters from output j on in groups of Count vectors, and returns the first output left over.
/// Every output sums its taps in one order, so results do not depend on how a stream is cut.
template <size_t Count, typename D>
HWY_INLINE size_t add_groups(D d, const std::vector<float>& taps, size_t stride, const float* in,
                             size_t j, size_t n, float* HWY_RESTRICT out)
{
    const size_t lanes = hn::Lanes(d);
    for (; j + Count * lanes <= n; j += Count * lanes) {
        hn::Vec<D> sums[Count];
        for (size_t v = 0; v < Count; ++v)
            sums[v] = hn::LoadU(d, out + j + v * lanes);
        const float* window = in + j;
        for (const float tap : taps) {
            const auto weight = hn::Set(d, tap);
            for (size_t v = 0; v < Count; ++v)
                sums[v] = hn::MulAdd(weight, hn::LoadU(d, window + v * lanes), sums[v]);
            window += stride;
        }
        for (size_t v = 0; v < Count; ++v)
            hn::StoreU(sums[v], d, out + j + v * lanes);
    }
    return j;
}

void add_fir(const std::vector<float>& taps, size_t stride, const float* in, size_t n, float* out)
{
    const hn::CappedTag<float, 16> wide;
    // Eight independent sums hide the latency of the multiply-add.
    size_t j = add_groups<8>(wide, taps, stride, in, 0, n, out);
    j = add_groups<1>(wide, taps, stride, in, j, n, out);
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
