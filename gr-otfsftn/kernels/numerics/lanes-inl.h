// SPDX-License-Identifier: GPL-3.0-or-later
//
// Helpers on vectors. Highway includes a file once for each instruction set, hence this guard.
#if defined(OTFSFTN_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSFTN_LANES_INL
#undef OTFSFTN_LANES_INL
#else
#define OTFSFTN_LANES_INL
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// GCC would repeat the load for each use, and loads that cross cache lines are dear.
template <typename D>
HWY_INLINE hn::Vec<D> load_once(D d, const hn::TFromD<D>* from)
{
    auto value = hn::LoadU(d, from);
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    asm("" : "+v"(value.raw));
#endif
    return value;
}

template <typename D>
HWY_INLINE hn::TFromD<D> total_of(D d, hn::Vec<D> v)
{
    return hn::GetLane(hn::SumOfLanes(d, v));
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
