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

/// The mean of readings by their precision. It forgets old ones, and starts anew after a jump.
template <typename T>
struct weighted_mean {
    T value{};
    float weight = 0; ///< one over the variance of the value

    /// Returns the share that this reading has in the mean.
    float add(T reading, float variance)
    {
        const float own = 1 / variance;
        const bool jumps = std::norm(reading - value) * std::min(own, weight) > significance;
        weight = (jumps ? 0 : weight * (1 - 1.0f / fault_memory)) + own;
        const float share = own / weight;
        value += (reading - value) * share;
        return share;
    }

    /// Whether chance cannot have put the mean so far from this value.
    bool differs_from(T other) const { return std::norm(value - other) * weight > significance; }
};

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
        if (variance > 0 && std::isfinite(std::norm(value) / variance + 1 / variance))
            d_checked.add(value, variance);
    }

    cfloat mean() const { return d_mean; }

    /// The mean, or 0 if the data can account for it.
    cfloat fault() const
    {
        const bool is_confirmed = d_checked.differs_from(0) && std::norm(d_checked.value - d_mean) <
                                                                   std::norm(d_checked.value) / 2;
        return is_confirmed || std::norm(d_mean) > most_colour * significance * d_variance ? d_mean
                                                                                           : 0;
    }

private:
    /// Echoes and bit loading gather the data's power in a part of the band, which raises the
    /// variance by up to about this factor.
    static constexpr float most_colour = 5;

    cfloat d_mean;
    weighted_mean<cfloat> d_checked;
    float d_variance = 0;
    int d_bursts = 0;
};

} // namespace gr::otfsftn::kernel
