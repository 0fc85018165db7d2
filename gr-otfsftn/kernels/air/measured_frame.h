// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"

#include <gnuradio/otfsftn/kernel/air/frame_report.h>

namespace gr::otfsftn::kernel
{

/// The information that each symbol of a frame carries, or at most carries under a plan.
inline double bits_of(const air_header& header)
{
    const auto rate = fine_code_rates[header.rate_index];
    return 1.0 * header.bits_per_symbol * rate.numerator / rate.denominator;
}

/// One frame of a burst, as the estimator hands it to the equaliser.
struct measured_frame {
    frame_report report;
    air_format_ptr format;       ///< in the layout that the header names
    std::vector<cfloat> symbols; ///< format->frame_symbols() of them
    /// The number of the first pilot. Nothing once the pilots and the header have been subtracted.
    std::optional<int> first_pilot;
    burst_channel channel;
    double unbiased_noise = 0; ///< for report.snr, or 0 if the fit's must serve
    double fitted_snr = 0; ///< against the fit's noise, to which the receiver's choices are tuned
};

} // namespace gr::otfsftn::kernel
