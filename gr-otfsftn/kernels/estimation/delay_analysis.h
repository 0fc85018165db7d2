// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_format.h>

#include "kernels/estimation/channel_track.h"

namespace gr::otfsftn::kernel
{

/// The windows around the pilots, reduced to the few directions in which the channel shows.
struct delay_components {
    /// One row per component: its real part at each pilot, then its imaginary part. The noise and
    /// the data in it have unit variance.
    matrix observed;
    /// From a window to all its directions, of which the components are the last.
    matrix filters;
    Eigen::VectorXd snr;    ///< the channel's variance in each row
    Eigen::VectorXd energy; ///< the energy of the response that a unit of each stands for
    matrix shapes;          ///< the gains on delays() that a unit of each stands for
    double noise;
    Eigen::VectorXd noise_share; ///< how much of each row's unit variance is noise, not data
    delay_spectrum profile;
    double overfit; ///< as in channel_estimate
};

/// The first half of the estimator: the channel's delay profile and the noise, by maximum
/// likelihood.
///
/// The guards are no longer than the channel, so data leaks into the window around a pilot. The
/// model says how much: the window's covariance is the sum over delays of the power there times
/// the pilot's and the data's covariance, plus the noise's.
class delay_analysis
{
public:
    /// data_power is 1, or what is left of the data after it has been cancelled.
    delay_analysis(const air_format& format, double data_power);

    /// The window: rows() symbols, starting first_row() from the pilot.
    int first_row() const { return d_first_row; }
    int rows() const { return d_rows; }
    const std::vector<double>& delays() const { return d_delays; }
    /// A pilot's window for a path at each delay of the tracker's grid.
    const row_matrix<float>& grid_windows() const { return d_grid_windows; }
    /// Whether analyse() has a use for the last burst's powers. A longer burst shares the cost of a
    /// new fit among its frames, and on EVA gains 0.1 dB by it.
    static bool tracks(int pilots) { return pilots <= 24; }

    /// windows has one column per pilot for the real parts, then one each for the imaginary parts,
    /// with the pilots' phases removed. One step from the last burst's powers takes the place of a
    /// fit, if the windows are few and agree with them.
    delay_components analyse(const matrix& windows, const delay_spectrum* last) const;
    /// Those of a channel of unit power that may lie anywhere within the guard, with this noise.
    /// Nothing is observed in them.
    delay_components assume_flat(double noise) const;

private:
    delay_components components_of(delay_spectrum profile) const;
    /// Moves the powers towards the likeliest, and gives the factor that each asked for.
    Eigen::ArrayXd step(const matrix& covariance, matrix& powers) const;
    matrix guess_powers(const matrix& covariance) const;
    bool track_powers(const matrix& covariance, const delay_spectrum& last,
                      delay_spectrum& profile) const;
    delay_spectrum fit_powers(const matrix& covariance, int pilots,
                              const delay_spectrum* last) const;

    int d_first_row, d_rows, d_first_cell, d_cells;
    double d_noise_floor, d_overfit_scale, d_pilot_energy;
    int d_many_pilots;
    std::vector<double> d_delays;
    matrix d_responses; ///< delays x rows: a pilot's window
    row_matrix<float> d_grid_windows;
    /// Flattened covariances, one row per cell of delay, and last the noise's.
    matrix d_all_terms, d_disturbance_terms;
};

} // namespace gr::otfsftn::kernel
