// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"
#include "kernels/tracking/look_run.h"

namespace gr::otfsftn::kernel
{

/// The paths as a run's burst has them, in the units of path_model.
std::vector<channel_path> paths_of(const tracked_channel& channel, const look_run& run);

/// The same over a section that lies so many symbols after its place in the first frame. The noise
/// and the error are left at 0.
void estimate_of(const tracked_channel& channel, const look_run& run, const section_span& span,
                 int shift, channel_estimate& made);

} // namespace gr::otfsftn::kernel
