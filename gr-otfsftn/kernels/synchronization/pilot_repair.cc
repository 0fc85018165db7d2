// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/pilot_repair.h"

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
    if (!std::isfinite(1 / measured.variance + measured.value + measured.first))
        return;
    const float share = d_gain.add(measured.value, measured.variance);
    d_first_gain += (measured.first - d_first_gain) * share;
}

float pilot_repair::restore(cfloat* samples, const air_format& format,
                            const std::vector<int>& pilots) const
{
    // A gain that falls after the preamble, by an AGC or by fading, spares the first pilot.
    const float loss = 1 - d_gain.value;
    if (loss < least_compression || loss > most_compression || !d_gain.differs_from(1) ||
        1 - d_first_gain < loss / 2)
        return 1;

    const int sps = format.pulse().sps();
    const int before = (format.zone() / 2 + 1) * sps, after = format.zone() * sps;
    for (const int pilot : pilots)
        for (int i = -before; i < after; ++i) {
            const float edge = std::min(i + before + 1, after - i) / (2.0f * sps);
            samples[pilot * sps + i] *= 1 + std::min(edge, 1.0f) * loss / d_gain.value;
        }
    return d_gain.value;
}

} // namespace gr::otfsftn::kernel
