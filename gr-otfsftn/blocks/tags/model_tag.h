// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plain.h"

#include <gnuradio/otfsftn/kernel/air/frame_report.h>

namespace gr::otfsftn
{

/// Adds to a `channel` message what the tracker knows. docs/reference/tags.md lists the entries.
pmt::pmt_t with_model(const pmt::pmt_t& message, const kernel::frame_report& report,
                      double symbol_rate);
/// Reads that back, as far as the message has it.
void read_model(const pmt::pmt_t& message, double symbol_rate, kernel::frame_report& report);

} // namespace gr::otfsftn
