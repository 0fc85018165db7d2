// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/fir.h"

#include "kernels/numerics/dispatch.h"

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
/// With Even, each also stands for the equal tap at the mirror's window, and these run backwards.
template <size_t Taps, bool Even, size_t Count, typename D>
HWY_INLINE void add_sharing(D d, const float* taps, size_t apart, const float* window,
                            const float* mirror, hn::Vec<D> (&sums)[Count])
{
    // GCC would carry loads from one call to the next, in registers that are not there.
    asm("" : "+r"(window), "+r"(mirror));
    hn::Vec<D> weights[Taps], parts[Count + Taps - 1], mirrored[Count + Taps - 1];
    for (size_t t = 0; t < Taps; ++t)
        weights[t] = hn::Set(d, taps[t * apart]);
#pragma GCC unroll 16
    for (size_t v = 0; v < Count + Taps - 1; ++v) {
        parts[v] = load_once(d, window + v * hn::Lanes(d));
        if (Even)
            mirrored[v] = load_once(d, mirror - (Taps - 1) * hn::Lanes(d) + v * hn::Lanes(d));
#pragma GCC unroll 8
        for (size_t t = 0; t < Taps; ++t)
            if (const size_t sum = v - (Even ? Taps - 1 : t); sum < Count)
                sums[sum] = hn::MulAdd(
                    weights[t], Even ? parts[sum + t] + mirrored[v - t] : parts[v], sums[sum]);
    }
}

/// Adds the taps from `first` on, in whole blocks in which each shares its loads with Taps - 1
/// others. Returns the first tap left over. Narrow vectors share nothing, but keep the order.
template <size_t Taps, size_t Stride, bool Even, size_t Count, typename D>
HWY_INLINE size_t add_blocks(D d, const float* taps, size_t first, size_t end, const float* window,
                             const float* mirror, hn::Vec<D> (&sums)[Count])
{
    constexpr size_t apart = Taps == 1 ? 1 : std::max<size_t>(hn::MaxLanes(wide()) / Stride, 1);
    constexpr size_t shared = apart * Stride == hn::MaxLanes(D()) ? Taps : 1;
    for (; first + Taps * apart <= end; first += Taps * apart)
#pragma GCC unroll 4
        for (size_t k = 0; k < apart; ++k)
            for (size_t t = 0, i = first + k; t < Taps / shared; ++t, i += apart)
                add_sharing<shared, Even>(d, taps + i, apart, window + i * Stride,
                                          mirror - i * Stride, sums);
    return first;
}

/// Filters from output j on in groups of Count vectors, and returns the first output left over.
/// Every output sums its taps in one order, so results do not depend on how a stream is cut.
template <size_t Count, size_t Stride, bool Even, typename D>
HWY_INLINE size_t filter_groups(D d, const fir_job job, size_t j)
{
    const float* taps = job.taps.data();
    const size_t lanes = hn::Lanes(d), size = job.taps.size(), end = size / (1 + Even);
    for (; j + Count * lanes <= job.n; j += Count * lanes) {
        hn::Vec<D> sums[Count];
        for (size_t v = 0; v < Count; ++v)
            sums[v] = job.adds ? hn::LoadU(d, job.out + j + v * lanes) : hn::Zero(d);
        const float *window = job.in + j, *mirror = window + (size - 1) * Stride;
        size_t i = 0;
        if constexpr (!Even)
            i = add_blocks<4, Stride, Even>(d, taps, i, end, window, mirror, sums);
        i = add_blocks<2, Stride, Even>(d, taps, i, end, window, mirror, sums);
        add_blocks<1, Stride, Even>(d, taps, i, end, window, mirror, sums);
        if (Even && size % 2)
            add_sharing<1, false>(d, taps + end, 0, window + end * Stride, mirror, sums);
        for (size_t v = 0; v < Count; ++v)
            hn::StoreU(sums[v], d, job.out + j + v * lanes);
    }
    return j;
}

template <size_t Stride, bool Even>
void filter_all(const fir_job& job)
{
    // So many independent sums hide the latency of the multiply-add, and still fit the registers.
    size_t j = filter_groups<(Even ? 6 : 8), Stride, Even>(wide(), job, 0);
    j = filter_groups<2, Stride, Even>(wide(), job, j);
    j = filter_groups<1, Stride, Even>(hn::CappedTag<float, 4>(), job, j);
    filter_groups<1, Stride, Even>(hn::CappedTag<float, 1>(), job, j);
}

void run_fir(const fir_job& job)
{
    // Adding the two samples under equal taps first spares half the multiplications.
    const auto& taps = job.taps;
    if (!job.is_complex)
        filter_all<1, false>(job);
    else if (std::equal(taps.begin(), taps.end(), taps.rbegin()))
        filter_all<2, true>(job);
    else
        filter_all<2, false>(job);
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

OTFSFTN_DISPATCHED(void, run_fir, run_fir, (const fir_job& job), (job))

} // namespace gr::otfsftn::kernel
#endif
