// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tracking/path_refinement.h"

namespace gr::otfsftn::kernel
{

/// Adds up to so many paths that stand out of what the channel leaves unexplained, and returns how
/// many. They are looked for in the latest burst's worth of runs up to this one, and then measured
/// on all.
int add_paths(tracked_channel& channel, const look_history& runs, size_t latest, int most);

/// Half the band of turns in which the search can tell every path from its aliases.
double unaliased_turn(const look_run& run);

} // namespace gr::otfsftn::kernel
