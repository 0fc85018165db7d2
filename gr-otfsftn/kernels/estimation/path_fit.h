// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include "kernels/air/channel_estimate.h"

namespace gr::otfsftn::kernel
{

/// The fewest discrete paths that explain a burst's first section, strongest first, with delays and
/// Dopplers in symbols from the preamble. It costs several times as much as equalising a burst.
std::vector<channel_path> fit_paths(const air_format& format, const channel_estimate& estimate);

} // namespace gr::otfsftn::kernel
