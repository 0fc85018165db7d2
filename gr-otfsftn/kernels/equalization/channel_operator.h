// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"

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
    const reused_matrix& responses(const channel_estimate& estimate);

    /// |H|^2 in time and frequency. Row i is at time i * step, a multiple of the knots' spacing,
    /// and column k at (k + 1/2) / (2 cell) cycles per symbol.
    void power_response(const channel_estimate& estimate, int step, reused_matrix& powers);

    /// The weakest lags are dropped, and weak ones stand still between knots and go in groups,
    /// while the error that this makes has less energy than negligible.
    void set(const channel_estimate& estimate, const section_span& span, double negligible);

    void apply(const cfloat* in, cfloat* out);
    void apply_adjoint(const cfloat* in, cfloat* out);
    /// Subtracts the response to one symbol.
    void subtract_pulse(int time, cfloat symbol, cfloat* from) const;
    /// Subtracts the response to a section's pilots from its symbols. It needs no set().
    void subtract_pilots(const air_format& format, const air_section& section,
                         const channel_estimate& estimate, int first_pilot, cfloat* from);

    /// The rows of responses() that set() kept, and the lag of the first.
    const reused_matrix& kept_responses() const { return d_shapes; }
    int first_lag() const { return d_first_lag; }

private:
    void tabulate(const channel_estimate& estimate);
    /// Takes gains that are laid out as a channel_estimate's, for energy_by_lag().
    void weigh_shapes(const reused_matrix& gains);
    /// It lasts until the next call.
    const float* energy_by_lag(const reused_matrix& responses);
    void choose_lags(const channel_estimate& estimate, double negligible);
    void group_tails(double negligible);
    /// The first lag that a row of the taps stands for, from the first that was kept.
    int lag_of(int row) const;
    bool is_group(int row) const { return row < d_leading || row >= d_rows.rows() - d_trailing; }
    void draw_taps(const row_matrix<float>& gains);
    int margin_spans() const { return d_margin / knot_spacing + 1; }
    varying_taps taps_of(const std::vector<float>& rows) const;
    padded_planes load(const cfloat* in);

    air_format_ptr d_format;
    pulse_kind d_kind;
    int d_margin;
    std::vector<double> d_delays;
    reused_matrix d_responses;    ///< all lags x delays
    row_matrix<float> d_spectrum; ///< all lags x (cosines, then sines, of the frequencies)
    matrix d_tabulated; ///< the shapes, which a burst's sections share, behind the next three
    reused_matrix d_all_shapes, d_transform, d_pilot_shapes;
    int d_length = 0, d_padded = 0, d_first_lag = 0;
    int d_first_moving = 0, d_moving = 0, d_leading = 0, d_trailing = 0; ///< as in varying_taps
    reused_matrix d_shapes;                                              ///< the lags kept x shapes
    reused_matrix d_rows;                                ///< the same with its tails in groups
    reused_matrix d_values, d_slopes, d_gram, d_product; ///< scratch
    std::vector<float> d_energies;
    std::vector<float> d_forward, d_adjoint; ///< as varying_taps
    std::vector<float> d_planes;
};

} // namespace gr::otfsftn::kernel
