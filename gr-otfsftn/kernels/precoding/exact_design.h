// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>
#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

namespace gr::otfsftn::kernel
{

/// One frame under an exact precoder. All but the modes have an item for each payload symbol.
struct exact_design {
    std::vector<frame_plan::matrix> modes; ///< one for each slot. Equal slots share theirs.
    std::vector<double> gains;             ///< xi, or 0 for a mode too weak to be used
    std::vector<uint8_t> bits;
    std::vector<double> powers; ///< gamma
};

/// Designs frame 0 of a burst, as "The exact precoders" in docs/air-format.md lays down.
///
/// The paths are in symbols and cycles per symbol, with time zero at the preamble. Of the request
/// only kind, bits_per_symbol, coded_bits, rate_index and snr are read. It runs on the caller's
/// thread, and any number of threads may call it. Throws std::invalid_argument if the channel or
/// the request allows no plan.
exact_design design_exactly(const air_format& format, const std::vector<channel_path>& paths,
                            const plan_request& request);

} // namespace gr::otfsftn::kernel
