// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/line_fit.h"
#include "kernels/synchronization/preamble_fit.h"
#include "kernels/synchronization/spectrum.h"

namespace gr::otfsftn::kernel
{

/// The samples of one burst, with the carrier offset still on them.
struct burst_samples {
    cfloat* samples;
    size_t n;
    size_t preamble;       ///< samples
    double carrier_offset; ///< in cycles per symbol
};

/// Something narrow that was taken out of a burst.
struct interferer {
    double frequency; ///< in cycles per symbol
    double width;     ///< 0 for a tone
    float power;
};

/// Subtracts tones from a burst, and weighs down the bands of its narrowband neighbours.
///
/// The burst's spectrum names the candidates, and the preamble tells them from the signal's own
/// peaks.
class interference_canceller
{
public:
    explicit interference_canceller(int sps) : d_sps(sps) {}

    /// A quick look, which misses tones below about -15 dB.
    bool suspects(const burst_samples& burst);
    /// The fit must be of these samples, and is kept so.
    std::vector<interferer> cancel(const burst_samples& burst, preamble_fit& fit);

private:
    /// The bins that the signal fills.
    std::pair<int, int> band_of(const spectrum& measured, const burst_samples& burst) const;
    bool subtract_tones(const burst_samples& burst, preamble_fit& fit,
                        std::vector<interferer>& found);
    bool weigh_down_neighbours(const burst_samples& burst, const preamble_fit& fit,
                               std::vector<interferer>& found);

    const int d_sps;
    spectrum d_glance, d_spectrum;
    line_fit d_line;
    std::vector<interferer> d_last; ///< of the burst before
};

} // namespace gr::otfsftn::kernel
