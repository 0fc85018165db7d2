// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"
#include "kernels/estimation/channel_track.h"
#include "kernels/estimation/delay_analysis.h"

#include <memory>

namespace gr::otfsftn::kernel
{

/// The second half of the estimator: it fits the Doppler spectrum that the delay components share,
/// and then carries each from the pilots to every knot with the Wiener filter of that spectrum.
///
/// A complex vector over the pilots is held as its real parts followed by its imaginary parts.
class doppler_analysis
{
public:
    /// The channel over a run of pilots, as amplitudes on a band of frequencies.
    struct fit {
        int first; ///< the band's lowest frequency, by its index
        /// One row per component, each real part beside its imaginary part.
        row_matrix<float> amplitudes;
        double noise, error, doppler, spread; ///< as in channel_estimate
    };

    /// The components at runs of pilots that lie alike, one run's rows below the other's, and the
    /// analysis for their times. They share the costly part of each step.
    struct group {
        std::shared_ptr<const doppler_analysis> analysis;
        matrix observed;
    };

    /// pilot_times count symbols from the first pilot. The band is as wide as the rate of pilots
    /// that lie spacing apart, and has so many frequencies. knots is the most that synthesise()
    /// gives.
    doppler_analysis(const std::vector<int>& pilot_times, int spacing, int band, int knots);

    /// The one spectrum that fits groups of equal spacing and band. More rounds of fitting before
    /// the band is chosen tell a shift from its alias more surely.
    /// One step from the last burst's spectrum takes their place, if the pilots agree with it.
    static doppler_spectrum fit_spectrum(const delay_components& components,
                                         const std::vector<group>& groups, int rounds,
                                         const doppler_spectrum* last);

    /// One fit for each run of a group.
    std::vector<fit> analyse(const delay_components& components, const matrix& observed,
                             const doppler_spectrum& spectrum) const;

    /// Fills in all of an estimate but its delays and shapes, for so many knots from this time.
    void synthesise(const fit& fitted, int time, int knots, channel_estimate& estimate) const;

private:
    /// The covariance over the pilots of a process with this spectrum, plus white noise.
    matrix covariance(const matrix& spectrum, double noise) const;
    /// For each frequency's steering vector a, the form a^H M a of a Hermitian M.
    matrix steered_power(const matrix& hermitian) const;
    void describe(row_matrix<float> amplitudes, const delay_components& components, int first,
                  fit& fitted) const;
    int unaliased_band(const matrix& spectrum) const;

    int d_pilots;
    int d_band;                       ///< frequencies per pilot rate
    Eigen::RowVectorXd d_frequencies; ///< in cycles per symbol, over twice the pilot rate
    std::vector<int> d_lag_of_pair;
    int d_lags;
    matrix d_lag_phases; ///< frequencies x (cosines, then sines, of each distinct lag)
    matrix d_lag_phases_transposed;
    row_matrix<float> d_analysis; ///< from the pilots to the frequencies
    /// The frequencies from zero up x the knots from the middle one on.
    row_matrix<float> d_cosines, d_sines;
};

} // namespace gr::otfsftn::kernel
