// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tracking/look_run.h"

namespace gr::otfsftn::kernel
{

/// The paths around one moment of a burst.
struct snapshot {
    double time; ///< in symbols from the preamble
    /// With that as their time zero, in the receiver's symbols. The gains have the samples' level,
    /// and the Dopplers the whole carrier offset.
    std::vector<channel_path> paths;
};

/// Of paths that are given as a path_model has them.
snapshot snapshot_of(const std::vector<channel_path>& paths, const acquisition& found, double time);

/// Paths that the tracker has fitted, and how one burst lies against them.
struct tracked_fit {
    tracked_channel channel;
    alignment own;
    double history_start; ///< they hold from then to their epoch
    bool is_lasting;      ///< the tracker's earlier paths have predicted well
    double power;         ///< that of the burst's channel, after its level
};

/// Those at a burst's first pilot, in its middle and at its last pilot.
std::vector<snapshot> snapshots_of(const tracked_fit& fit, look_run run, const acquisition& found,
                                   const air_pulse& pulse);

} // namespace gr::otfsftn::kernel
