// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <algorithm>

namespace gr::otfsftn::kernel
{

/// Bursts over which a radio's lasting faults are averaged.
constexpr int fault_memory = 32;
/// An estimate counts once its power is this many times its variance. Chance gives e^-16.
constexpr float significance = 16;

/// A fault that shows in a mean over the data, as a DC offset and an IQ image do.
///
/// The data leaves an error in that mean. Bursts share most of their header and may repeat their
/// payload, so the error need not average out, and would pass for a fault. The preamble is known,
/// so what it shows errs only by the noise, and decides.
class checked_average
{
public:
    /// Takes one burst's mean, and the variance that white data gives it.
    void add(cfloat mean, float variance)
    {
        d_bursts = std::min(d_bursts + 1, fault_memory);
        d_mean += (mean - d_mean) / static_cast<float>(d_bursts);
        d_variance += (variance - d_variance) / d_bursts;
    }

    /// Takes what one preamble shows.
    void check(cfloat value, float variance)
    {
        if (!(variance > 0) || !std::isfinite(std::norm(value) / variance + 1 / variance))
            return;
        if (std::norm(value - d_checked) * std::min(1 / variance, d_weight) > significance)
            d_weight = 0;
        d_weight = d_weight * (1 - 1.0f / fault_memory) + 1 / variance;
        d_checked += (value - d_checked) / (variance * d_weight);
    }

    cfloat mean() const { return d_mean; }

    /// The mean, or 0 if the data can account for it.
    cfloat fault() const
    {
        const bool is_confirmed = std::norm(d_checked) * d_weight > significance &&
                                  std::norm(d_checked - d_mean) < std::norm(d_checked) / 2;
        return is_confirmed || std::norm(d_mean) > most_colour * significance * d_variance ? d_mean
                                                                                           : 0;
    }

private:
    /// Echoes and bit loading gather the data's power in a part of the band, which raises the
    /// variance by up to about this factor.
    static constexpr float most_colour = 5;

    cfloat d_mean, d_checked;
    float d_variance = 0, d_weight = 0;
    int d_bursts = 0;
};

} // namespace gr::otfsftn::kernel
