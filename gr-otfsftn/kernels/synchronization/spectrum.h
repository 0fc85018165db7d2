// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/fft.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// A transform of this size, which the calling thread keeps.
const fft& kept_fft(int size, fft::direction sign);

/// A power spectrum by Welch's method. Its bins add up to the power, and their indices wrap around.
class spectrum
{
public:
    /// From Hann windows of `size` samples, at most so many, spread evenly. n is at least size.
    void measure(const cfloat* samples, size_t n, int size, int most_segments);

    int size() const { return d_bins.size(); }
    int segments() const { return d_segments; }
    float operator[](int bin) const { return d_bins[wrapped(bin)]; }
    int wrapped(int bin) const
    {
        return bin < 0 ? bin + size() : bin >= size() ? bin - size() : bin;
    }

    /// Of the bins from first to last.
    float sum(int first, int last) const;
    float peak(int first, int last) const;
    float median(int first, int last, int step = 1) const;

private:
    std::vector<float> d_window, d_bins;
    std::vector<cfloat> d_segment, d_transform;
    int d_segments = 0;
};

/// Filters in place by a response that is given at each bin of a DFT, with silence past both ends.
/// The filter reaches a quarter of the bins each way.
void filter_by_response(const std::vector<cfloat>& response, cfloat* samples, size_t n);

} // namespace gr::otfsftn::kernel
