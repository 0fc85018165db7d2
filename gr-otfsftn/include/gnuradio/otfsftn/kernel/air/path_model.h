// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>

namespace gr::otfsftn::kernel
{

/// How far a model was off, so long after the last burst that it knew of.
struct prediction_error {
    double age;   ///< in symbols
    double share; ///< of the channel's power
};

/// The paths that a receiver follows from burst to burst, as of one burst.
struct path_model {
    /// Strongest first, in the sender's symbols from the burst's preamble, and from the carrier
    /// offset that acquisition removed. Gains are relative to the burst's level.
    std::vector<channel_path> paths;
    double noise = 0;                     ///< per symbol, on the scale of those gains
    double unexplained = 0;               ///< the share of this burst's channel that they miss
    std::vector<prediction_error> errors; ///< of earlier models on recent bursts, by rising age
};

} // namespace gr::otfsftn::kernel
