// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/channel/channel_estimate.h"

namespace gr::otfsftn::kernel
{

/// A section's channel as the banded matrix H from sent symbols to whitened received ones.
/// Its vectors have span.padded items.
class channel_operator
{
public:
    channel_operator(air_format_ptr format, pulse_kind kind);

    /// Lags are dropped from both ends while their energy stays below negligible.
    void set(const channel_estimate& estimate, const section_span& span, double negligible);

    void apply(const cfloat* in, cfloat* out);
    void apply_adjoint(const cfloat* in, cfloat* out);
    /// Subtracts the response to one symbol.
    void subtract_pulse(int time, cfloat symbol, cfloat* from) const;

    /// The energy of the response to one symbol, averaged over time.
    double power() const { return d_power; }

    /// |H|^2 in time and frequency. Row i is at time i * cell, and column k at (k + 1/2) / (2 cell)
    /// cycles per symbol.
    row_matrix<float> power_response() const;

private:
    void tabulate(const std::vector<double>& delays);
    void draw_lines(const row_matrix<float>& taps);
    varying_taps load(const row_matrix<float>& lines, const cfloat* in);

    air_format_ptr d_format;
    pulse_kind d_kind;
    int d_lowest_lag, d_margin;
    std::vector<double> d_delays;
    matrix d_responses;           ///< all lags x delays
    row_matrix<float> d_spectrum; ///< all lags x (cosines, then sines, of the frequencies)

    int d_length = 0, d_padded = 0, d_first_lag = 0;
    double d_power = 0;
    row_matrix<float> d_shapes; ///< the lags kept x shapes
    row_matrix<float> d_gains;
    row_matrix<float> d_forward, d_adjoint; ///< as varying_taps
    std::vector<float> d_re, d_im;
};

} // namespace gr::otfsftn::kernel
