// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tracking/look_run.h"

namespace gr::otfsftn::kernel
{

/// What a burst's own carrier offset costs, for each turn squared: as if it scattered by 20 Hz at
/// 3.84 MHz. Without that, the bursts could take over what the paths' Dopplers have in common.
constexpr double own_turn_weight = 0.05;

/// The phase, carrier offset and timing with which these paths best explain a run. With `search`
/// any timing is tried, and otherwise the run's own is only refined.
alignment align(const tracked_channel& channel, const look_run& run, bool search);

/// Puts the paths' own values in place of a few looks that lie far off them, as an impulse leaves.
void mend_outliers(const tracked_channel& channel, look_run& run);

/// Sets a run's wander to the phase that its looks share and the paths do not explain, smoothed as
/// far as best predicts each look from the others.
void follow_wander(const tracked_channel& channel, look_run& run);

} // namespace gr::otfsftn::kernel
