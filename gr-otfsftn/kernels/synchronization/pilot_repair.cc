// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/pilot_repair.h"

#include "kernels/synchronization/checked_average.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// Pilots that lose less than the first share of their amplitude are left alone, and no amplifier
/// takes the second.
constexpr float least_compression = 0.03f, most_compression = 0.7f;

} // namespace

void pilot_repair::add(const preamble_fit::pilot_gains& measured)
{
    const float weight = 1 / measured.variance, change = measured.value - d_gain;
    if (!std::isfinite(weight + change + measured.first))
        return;
    const bool jumps = change * change * std::min(weight, d_weight) > significance;
    d_weight = (jumps ? 0 : d_weight * (1 - 1.0f / fault_memory)) + weight;
    d_gain += change * weight / d_weight;
    d_first_gain += (measured.first - d_first_gain) * weight / d_weight;
}

float pilot_repair::restore(cfloat* samples, const air_format& format,
                            const std::vector<int>& pilots) const
{
    // A gain that falls after the preamble, by an AGC or by fading, spares the first pilot.
    const float loss = 1 - d_gain;
    if (loss < least_compression || loss > most_compression ||
        loss * loss * d_weight < significance || 1 - d_first_gain < loss / 2)
        return 1;

    const int sps = format.pulse().sps();
    const int before = (format.zone() / 2 + 1) * sps, after = format.zone() * sps;
    for (const int pilot : pilots)
        for (int i = -before; i < after; ++i) {
            const float edge = std::min(i + before + 1, after - i) / (2.0f * sps);
            samples[pilot * sps + i] *= 1 + std::min(edge, 1.0f) * loss / d_gain;
        }
    return d_gain;
}

} // namespace gr::otfsftn::kernel
