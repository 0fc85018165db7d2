// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// A polyphase filter with real taps between symbols and sps samples per symbol.
/// It keeps nothing between calls, so threads may share one. Input and output must not overlap.
class pulse_filter
{
public:
    /// The taps are one a sample.
    pulse_filter(std::vector<float> taps, int sps);

    /// The number of taps.
    size_t taps() const { return d_taps; }
    /// Samples per symbol.
    size_t sps() const { return d_sps; }

    /// Writes the full convolution: n * sps + taps - 1 samples.
    void interpolate(const cfloat* symbols, size_t n, cfloat* out) const;
    /// Writes so many samples of it, after skipping some.
    void interpolate(const cfloat* symbols, size_t n, size_t skipped, size_t count,
                     cfloat* out) const;

    /// out[k] = sum of taps[i] * samples[k * sps + i], for k < n.
    /// Reads (n - 1) * sps + taps samples.
    void decimate(const cfloat* samples, size_t n, cfloat* out) const;

private:
    size_t d_taps;
    size_t d_sps;
    std::vector<std::vector<float>> d_phases; ///< phase p holds taps p, p + sps, ...
    std::vector<std::vector<float>> d_reversed_phases;
};

} // namespace gr::otfsftn::kernel
