// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/channel/channel_estimate.h"
#include "kernels/estimation/delay_analysis.h"

namespace gr::otfsftn::kernel
{

/// The second half of the estimator: it fits the Doppler spectrum that the delay components share,
/// and then carries each from the pilots to every knot with the Wiener filter of that spectrum.
///
/// A complex vector over the pilots is held as its real parts followed by its imaginary parts.
class doppler_analysis
{
public:
    /// pilot_times count symbols from the first pilot.
    doppler_analysis(const std::vector<int>& pilot_times, int knots);

    /// Fills in the estimate's gains, noise, error and Doppler. More rounds of fitting before the
    /// band is chosen tell a shift from its alias more surely.
    void interpolate(const delay_components& components, int rounds,
                     channel_estimate& estimate) const;

private:
    /// The covariance over the pilots of a process with this spectrum, plus white noise.
    matrix covariance(const matrix& spectrum, double noise) const;
    /// For each frequency's steering vector a, the form a^H M a of a Hermitian M.
    matrix steered_power(const matrix& hermitian) const;
    void refine(matrix& spectrum, const matrix& rows, double noise) const;
    int unaliased_band(const matrix& spectrum) const;

    int d_pilots, d_knots;
    Eigen::RowVectorXd d_frequencies; ///< in cycles per symbol, over twice the pilot rate
    std::vector<int> d_lag_of_pair;
    int d_lags;
    matrix d_lag_phases; ///< frequencies x (cosines, then sines, of each distinct lag)
    matrix d_lag_phases_transposed;
    matrix d_analysis;             ///< from the pilots to the frequencies
    row_matrix<float> d_synthesis; ///< from the frequencies to the knots
};

} // namespace gr::otfsftn::kernel
