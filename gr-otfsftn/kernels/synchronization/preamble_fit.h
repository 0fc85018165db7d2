// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_format.h>

#include <Eigen/Core>

namespace gr::otfsftn::kernel
{

/// Explains a burst's preamble as echoes of the known symbols, and names what echoes cannot
/// explain.
///
/// Fading and bit loading shape a spectrum much as interference and notches do, but they leave
/// nothing over here. Frequencies are in cycles per symbol from the carrier.
class preamble_fit
{
public:
    preamble_fit(const air_format& link, int version);

    /// Takes a burst's samples with the carrier offset still on them.
    void fit(const cfloat* samples, size_t n, double carrier_offset);

    /// The power of the samples that the echoes leave in a band, above what they leave elsewhere.
    /// It is 0 if chance, or a gain that is still settling, could have left as much.
    float excess(double centre, double width) const;

    struct distortions {
        /// A high-pass filter at the receiver's DC, s^2 / (s^2 + notch[0] s + notch[1]) with s in
        /// radians a symbol. Zeros stand for none.
        double notch[2] = {};
        cfloat image;           ///< the transmitter sent x + image conj(x); 0 if none stands out
        float unexplained;      ///< the share of the power that is still left
        float noise;            ///< the same once the notch is undone
        Eigen::VectorXcf pilot; ///< the symbols that the echoes make of a pilot
        float pilot_error;      ///< the energy that the noise has added to those
        float pilot_change;     ///< the factor by which they have changed at the first one
    };
    /// A notch that is expected needs less evidence.
    distortions find_distortions(bool expects_notch) const;

    struct measurement {
        cfloat value;
        double variance;
    };
    struct receiver_faults {
        measurement dc, image; ///< the samples are x + image conj(x) + dc
    };
    receiver_faults find_receiver_faults() const;

    struct pilot_gains {
        float value, variance;
        float first; ///< by the first pilot alone
    };
    /// The pilots' amplitude against the preamble's. Takes the samples that fit() had, and the
    /// pilots' positions.
    pilot_gains pilot_gain(const cfloat* samples, const std::vector<int>& pilots,
                           const distortions& found) const;

    /// The echoes' gain at a frequency.
    cfloat response(double frequency) const;

private:
    using complex_matrix = Eigen::MatrixXcf;

    /// The Gram matrix of what the echoes leave of these columns.
    Eigen::MatrixXcd gram_without_echoes(complex_matrix columns) const;
    /// The echoes, times the time from the preamble's middle in its own lengths.
    Eigen::VectorXcf slope_column() const;

    const air_pulse& d_pulse;
    int d_rows, d_pilot_start;
    std::vector<double> d_delays;
    complex_matrix d_echoes, d_pilot; ///< a column for each delay
    complex_matrix d_solver;          ///< from the rows to each delay's gain
    float d_pilot_noise_gain;         ///< from a row's noise to a pilot's error

    double d_offset = 0;
    std::vector<cfloat> d_turned;
    Eigen::VectorXcf d_symbols, d_gains, d_left;
    float d_level = 0;
};

} // namespace gr::otfsftn::kernel
