// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/front_end.h"

#include "kernels/framing/preamble.h"
#include "kernels/numerics/vector_ops.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// Bursts over which the DC offset and the IQ imbalance are averaged.
constexpr int memory = 32;
/// An estimate counts once its power is this many times what the signal alone would give it.
constexpr float significance = 16;

void turn_back(cfloat* samples, size_t n, int sps, cfloat dc, cfloat image, const acquisition& found)
{
    derotate(samples, n, dc, image, 0, -2 * pi * found.carrier_offset / sps, samples);
    for (size_t i = 0; found.inverted && i < n; ++i)
        samples[i] = std::conj(samples[i]);
}

} // namespace

void front_end::correct_roughly(cfloat* samples, size_t n, int sps, const acquisition& found)
{
    turn_back(samples, n, sps, measure(samples, n).total / static_cast<float>(n), 0, found);
}

void front_end::correct(cfloat* samples, size_t n, int sps, acquisition& found)
{
    // The preamble is neither zero-mean nor proper, so it stays out of both estimates.
    const size_t skipped = preamble::of(found.version).symbols.size() * sps;
    const auto sums = measure(samples + skipped, n - skipped);
    const float count = n - skipped, symbols = count / sps;
    const cfloat mean = sums.total / count;
    const float power = sums.energy / count - std::norm(mean);

    found.power = power;

    // One burst's mean holds some of its signal, so it is averaged with others while they agree.
    if (std::norm(mean - d_dc) > significance * power / symbols)
        d_dc_bursts = 0;
    d_dc_bursts = std::min(d_dc_bursts + 1, memory);
    d_dc += (mean - d_dc) / static_cast<float>(d_dc_bursts);
    found.dc_offset = d_dc;
    const bool has_dc = std::norm(d_dc) * symbols * d_dc_bursts > significance / 2 * power;

    // x + image conj(x) has an improperness of 2 image. Above 0.3 it is a burst's damage instead.
    const cfloat improperness = (sums.squares / count - mean * mean) / power;
    if (std::abs(improperness) < 0.3f) {
        d_improperness_bursts = std::min(d_improperness_bursts + 1, memory);
        d_improperness +=
            (improperness - d_improperness) / static_cast<float>(d_improperness_bursts);
    }
    // Bursts share their pilots and may repeat their data, so their errors do not all average out.
    const bool has_image =
        std::norm(d_improperness) * symbols * std::min(d_improperness_bursts, 4) > significance;
    turn_back(samples, n, sps, has_dc ? d_dc : 0, has_image ? d_improperness / 2.0f : 0, found);
}

} // namespace gr::otfsftn::kernel
