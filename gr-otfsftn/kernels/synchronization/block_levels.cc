// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/block_levels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/synchronization/block_levels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

void measure_blocks(const float* parts, size_t n, size_t block, float* powers, float* peaks)
{
    const hn::CappedTag<float, 16> d;
    for (size_t first = 0; first < n; first += block) {
        const size_t end = std::min(first + block, n);
        auto energies = hn::Zero(d), largest = hn::Zero(d);
        size_t i = first;
        for (; i + hn::Lanes(d) <= end; i += hn::Lanes(d)) {
            const auto values = hn::LoadU(d, parts + i);
            energies = hn::MulAdd(values, values, energies);
            largest = hn::Max(largest, hn::Abs(values));
        }
        float energy = hn::GetLane(hn::SumOfLanes(d, energies));
        float peak = hn::GetLane(hn::MaxOfLanes(d, largest));
        for (; i < end; ++i) {
            energy += parts[i] * parts[i];
            peak = std::max(peak, std::abs(parts[i]));
        }
        *powers++ = 2 * energy / (end - first);
        *peaks++ = peak;
    }
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

HWY_EXPORT(measure_blocks);

void block_levels::measure(const cfloat* samples, size_t n, size_t block_samples)
{
    block = block_samples;
    powers.resize((n + block - 1) / block);
    peaks.resize(powers.size());
    const auto* parts = reinterpret_cast<const float*>(samples);
    HWY_DYNAMIC_DISPATCH(measure_blocks)(parts, 2 * n, 2 * block, powers.data(), peaks.data());
}

} // namespace gr::otfsftn::kernel
#endif
