// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/matrix.h"

#include <gnuradio/otfsftn/kernel/air/air_format.h>
#include <gnuradio/otfsftn/kernel/air/acquisition.h>

/// The noise without bias, for the SNR that is reported.
///
/// The estimator's likelihood fit cannot give that. It puts some of the noise down to delays that
/// hold no path, and at a high SNR more of it to the data's leakage, which it overrates on purpose.
/// The equaliser is tuned to that. Here every dimension that holds signal is left out whole.
namespace gr::otfsftn::kernel
{

/// The energy in so many complex dimensions that hold nothing but noise.
struct noise_sample {
    double energy = 0, dimensions = 0;
};

/// From the guards of many pilots. The pilots and the data that leaks past the guards fill only
/// some directions there, and the noise is the level floor of the other eigenvalues.
class pilot_noise_meter
{
public:
    /// It serves every layout of version 2.
    explicit pilot_noise_meter(const air_format& format);

    /// Takes a burst's symbols, and its pilots' positions. Gives nothing if these are too few, or
    /// show no floor.
    noise_sample measure(const received_burst& burst, std::vector<int> pilots) const;

private:
    int d_reach; ///< the symbols each side of a pilot that the filter takes
    /// Its outputs have white noise, and none of the data that the pulse's tails bring.
    matrix d_filter;
};

/// From what no echoes of the preamble explain, even if their gains drift along straight lines.
class preamble_noise_meter
{
public:
    /// The format is of version 1, or a head.
    explicit preamble_noise_meter(const air_format& format);

    /// Takes a burst's symbols. Gives nothing if the channel is too fast for straight lines.
    noise_sample measure(const cfloat* symbols) const;

private:
    /// Orthonormal: first those of the echoes and their drift, then some that show a bend.
    Eigen::MatrixXcf d_basis;
    int d_straight;
    double d_dimensions; ///< of the noise that lie outside the first
};

} // namespace gr::otfsftn::kernel
