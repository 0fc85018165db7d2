// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// A spectral line, whose amplitude and phase may drift along straight lines between knots.
///
/// Each knot takes one dimension from the signal with it, so knots 1,000 symbols apart leave an
/// error of -30 dB. Frequencies are in cycles per sample.
class line_fit
{
public:
    /// The frequency of the strongest line within `reach` of this one.
    double locate(const cfloat* samples, size_t n, double frequency, double reach);
    /// Fits by least squares with knots about `span` samples apart, and returns the line's power.
    float fit(const cfloat* samples, size_t n, double frequency, size_t span);
    /// The same with whichever span leaves the least error: a long one for a steady line, and a
    /// short one for a drifting line. density is the signal's power for a unit of frequency there.
    float fit_best(const cfloat* samples, size_t n, double frequency, int sps, float density);
    /// Subtracts the last fit from its samples.
    void subtract(cfloat* samples);

private:
    void sum_blocks(const cfloat* samples, size_t n, double frequency);
    float solve(size_t span);

    double d_frequency = 0;
    std::vector<cfloat> d_turned, d_sums, d_transform, d_knots;
};

} // namespace gr::otfsftn::kernel
