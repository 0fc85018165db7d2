// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/modes/products.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/modes/products.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

number_pair dot_pair(const float* a, vector_pair x, size_t n)
{
    const hn::ScalableTag<float> d;
    auto first = hn::Zero(d), second = hn::Zero(d);
    size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d)) {
        const auto entries = hn::LoadU(d, a + i);
        first = hn::MulAdd(entries, hn::LoadU(d, x.first + i), first);
        second = hn::MulAdd(entries, hn::LoadU(d, x.second + i), second);
    }
    number_pair sums{hn::GetLane(hn::SumOfLanes(d, first)), hn::GetLane(hn::SumOfLanes(d, second))};
    for (; i < n; ++i) {
        sums.first += a[i] * x.first[i];
        sums.second += a[i] * x.second[i];
    }
    return sums;
}

void add_to_pair(const float* a, number_pair factors, vector_pair x, size_t n)
{
    const hn::ScalableTag<float> d;
    const auto first = hn::Set(d, factors.first), second = hn::Set(d, factors.second);
    size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d)) {
        const auto entries = hn::LoadU(d, a + i);
        hn::StoreU(hn::MulAdd(entries, first, hn::LoadU(d, x.first + i)), d, x.first + i);
        hn::StoreU(hn::MulAdd(entries, second, hn::LoadU(d, x.second + i)), d, x.second + i);
    }
    for (; i < n; ++i) {
        x.first[i] += a[i] * factors.first;
        x.second[i] += a[i] * factors.second;
    }
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

HWY_EXPORT(dot_pair);
HWY_EXPORT(add_to_pair);

number_pair dot_pair(const float* a, vector_pair x, size_t n)
{
    return HWY_DYNAMIC_DISPATCH(dot_pair)(a, x, n);
}

void add_to_pair(const float* a, number_pair factors, vector_pair x, size_t n)
{
    HWY_DYNAMIC_DISPATCH(add_to_pair)(a, factors, x, n);
}

} // namespace gr::otfsftn::kernel
#endif
