// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include "kernels/estimation/doppler_analysis.h"

#include <map>

namespace gr::otfsftn::kernel
{

/// Estimates a section's channel from its pilots alone.
///
/// It is a Wiener filter in delay and Doppler, whose delay profile, Doppler spectrum and noise are
/// fitted to those same pilots. So it needs no setting, makes use of a sparse or a slow channel,
/// and serves fractional delays and Dopplers and dense scattering alike.
class section_estimator
{
public:
    /// See delay_analysis for data_power.
    section_estimator(air_format_ptr format, double data_power);

    /// See doppler_analysis for rounds.
    channel_estimate estimate(const air_section& section, const cfloat* symbols, int rounds);

    /// The estimate that perfect knowledge gives. The paths are in symbols from the preamble.
    channel_estimate from_paths(const air_section& section, const std::vector<channel_path>& paths,
                                double noise) const;

private:
    air_format_ptr d_format;
    delay_analysis d_delay;
    std::map<std::vector<int>, doppler_analysis> d_doppler_by_pilot_times;
};

} // namespace gr::otfsftn::kernel
