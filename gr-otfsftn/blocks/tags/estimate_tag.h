// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plain.h"
#include "kernels/channel/channel_estimate.h"

namespace gr::otfsftn
{

/// The `estimate` tag: a tuple with a dictionary for each section. docs/stages.md has the entries.
pmt::pmt_t describe(const kernel::air_format& format, const kernel::burst_channel& channel);
kernel::burst_channel read_estimate(const kernel::air_format& format,
                                    const pmt::pmt_t& description);

} // namespace gr::otfsftn
