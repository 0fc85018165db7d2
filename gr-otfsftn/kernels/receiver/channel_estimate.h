// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/receiver/matrix.h"
#include "kernels/receiver/vector_ops.h"

#include <vector>

namespace gr::otfsftn::kernel
{

/// The channel over one section, as a few delay shapes whose gains vary in time. Time counts
/// symbols from the section's first pilot, at the channel's input.
struct channel_estimate {
    std::vector<double> delays; ///< in symbols
    matrix shapes;              ///< delays x shapes
    /// One row per shape: the real parts of its gain at each knot, then the imaginary parts.
    row_matrix<float> gains;
    double noise = 0;   ///< per symbol
    double error = 0;   ///< the energy of the estimate's own error, per unit symbol
    double doppler = 0; ///< the centre of the Doppler spectrum, in cycles per symbol
};

} // namespace gr::otfsftn::kernel
