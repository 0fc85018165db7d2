// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plain.h"
#include "kernels/air/measured_frame.h"

namespace gr::otfsftn
{

/// The `estimate` tag: a tuple with a dictionary for each section. docs/reference/tags.md has the
/// entries.
pmt::pmt_t describe(const kernel::air_format& format, const kernel::burst_channel& channel);
kernel::burst_channel read_estimate(const kernel::air_format& format,
                                    const pmt::pmt_t& description);

/// A frame as the channel_estimator writes it.
kernel::measured_frame read_frame(const kernel::frame_plan& plan,
                                  const std::vector<kernel::cfloat>& symbols,
                                  const pmt::pmt_t& estimate);

} // namespace gr::otfsftn
