// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/framing/slot_filler.h"

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>

namespace gr::otfsftn::kernel
{

/// Puts the lead-in, the preamble, the header and the pilots around a burst's precoded symbols,
/// and flattens the spectrum. One instance per thread.
class burst_framer
{
public:
    /// lead_in is in symbols.
    burst_framer(const air_format& link, int lead_in);

    int lead_in() const { return d_lead_in; }
    size_t symbols(const air_format& format, const air_header& header) const
    {
        return d_lead_in + format.sent_symbols(header.sent_frames(), header.control_blocks);
    }

    /// Reads header.sent_frames() frames, and writes symbols(). The plan supplies its own header
    /// fields.
    void frame(air_header header, const frame_plan& plan, const cfloat* payload, cfloat* out);

private:
    void add_header(const air_format& shares, const cfloat* symbols, cfloat* stream);
    void add_payload(const frame_plan& plan, int frames, const cfloat* payload, cfloat* stream);

    air_format d_head;
    int d_lead_in;
    plan_codec d_codec;
    slot_filler d_filler;
    std::vector<cfloat> d_symbols, d_slot;
};

} // namespace gr::otfsftn::kernel
