// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/channel/channel_estimate.h"

namespace gr::otfsftn::kernel
{

/// How a cell's sinc^2 spectrum falls on the four nearest frequencies of the power response.
constexpr float cell_shares[] = {0.06f, 0.44f, 0.44f, 0.06f};

/// A section's channel as the banded matrix H from sent symbols to whitened received ones.
/// Its vectors have span.padded items.
class channel_operator
{
public:
    /// The furthest that a path's pulse is followed, in symbols.
    static constexpr int tail = 40;

    /// It serves every layout of the link.
    channel_operator(air_format_ptr link, pulse_kind kind);

    /// The response to each of an estimate's shapes: one row for each lag from -tail.
    const row_matrix<float>& responses(const channel_estimate& estimate);

    /// |H|^2 in time and frequency. Row i is at time i * step, a multiple of the knots' spacing,
    /// and column k at (k + 1/2) / (2 cell) cycles per symbol.
    row_matrix<float> power_response(const channel_estimate& estimate, int step);

    /// Lags are dropped from both ends while their energy stays below negligible.
    void set(const channel_estimate& estimate, const section_span& span, double negligible);

    void apply(const cfloat* in, cfloat* out);
    void apply_adjoint(const cfloat* in, cfloat* out);
    /// Subtracts the response to one symbol.
    void subtract_pulse(int time, cfloat symbol, cfloat* from) const;

    /// The rows of responses() that set() kept, and the lag of the first.
    const row_matrix<float>& kept_responses() const { return d_shapes; }
    int first_lag() const { return d_first_lag; }

private:
    void tabulate(const channel_estimate& estimate);
    void draw_lines(const row_matrix<float>& taps);
    varying_taps load(const row_matrix<float>& lines, const cfloat* in);

    air_format_ptr d_format;
    pulse_kind d_kind;
    int d_margin;
    std::vector<double> d_delays;
    row_matrix<float> d_responses; ///< all lags x delays
    row_matrix<float> d_spectrum;  ///< all lags x (cosines, then sines, of the frequencies)
    matrix d_tabulated; ///< the shapes, which a burst's sections share, behind the next two
    row_matrix<float> d_all_shapes, d_transform;
    int d_length = 0, d_padded = 0, d_first_lag = 0;
    row_matrix<float> d_shapes;             ///< the lags kept x shapes
    row_matrix<float> d_forward, d_adjoint; ///< as varying_taps
    std::vector<float> d_re, d_im;
};

} // namespace gr::otfsftn::kernel
