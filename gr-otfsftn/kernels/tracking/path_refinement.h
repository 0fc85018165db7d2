// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/shared_loops.h"
#include "kernels/tracking/look_run.h"

#include <deque>

namespace gr::otfsftn::kernel
{

using look_history = std::deque<look_run>;

/// Up to so many Levenberg-Marquardt steps on all the paths' parameters and the runs' alignments
/// together. With `prunes`, any path that the others can stand in for is dropped first.
/// It returns its work, of which explaining one run by one path is 1.
double refine(tracked_channel& channel, look_history& runs, int steps, bool prunes,
              shared_loops& loops);

} // namespace gr::otfsftn::kernel
