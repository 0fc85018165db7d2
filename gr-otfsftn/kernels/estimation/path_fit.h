// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include "kernels/air/channel_estimate.h"

namespace gr::otfsftn::kernel
{

/// The fewest discrete paths that explain a burst's first section, strongest first, with delays and
/// Dopplers in symbols from the preamble. It costs several times as much as equalising a burst.
std::vector<channel_path> fit_paths(const air_format& format, const channel_estimate& estimate);

/// A channel's response at whole lags, at evenly spaced times. Both count symbols.
struct sampled_response {
    int first_lag, step;
    double origin;         ///< the first time, from the preamble
    Eigen::MatrixXcd taps; ///< lags x times
};

/// A section's estimate, and the symbols from the preamble to its first pilot.
using placed_estimate = std::pair<int, const channel_estimate*>;

/// At so many times from the first section's first pilot on. The sections follow each other.
sampled_response sample_response(const air_format& format,
                                 const std::vector<placed_estimate>& sections, int step, int times);

/// When a fit ends, and how hard it tries.
struct fit_effort {
    double weakest; ///< the power below which no path is taken, but for the first
    size_t most_paths;
    int polish_rounds;       ///< over all paths
    size_t polish_every = 1; ///< after so many new paths
};

/// The same as the other for any stretch of a burst.
std::vector<channel_path> fit_paths(const air_pulse& pulse, sampled_response response,
                                    const fit_effort& effort);

/// The power of a path that stands 8 dB above the error which the noise of so many pilots leaves in
/// its gain.
double weakest_path(const air_format& format, const channel_estimate& estimate, double pilots);

} // namespace gr::otfsftn::kernel
