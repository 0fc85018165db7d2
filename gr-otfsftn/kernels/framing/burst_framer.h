// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/plan_codec.h>

namespace gr::otfsftn::kernel
{

/// Puts the lead-in, the preamble, the header and the pilots around a frame's precoded symbols,
/// and flattens the spectrum. One instance per thread.
class burst_framer
{
public:
    /// lead_in is in symbols.
    burst_framer(air_format_ptr format, int lead_in);

    size_t symbols() const { return d_lead_in + d_format->sent_symbols(); }

    /// Reads the plan's symbols and writes symbols(). The plan supplies its own header fields.
    void frame(air_header header, const frame_plan& plan, const cfloat* payload, cfloat* out);

private:
    void add_payload(const cfloat* payload, cfloat* stream) const;

    air_format_ptr d_format;
    int d_lead_in;
    plan_codec d_codec;
    std::vector<cfloat> d_template, d_symbols;
};

} // namespace gr::otfsftn::kernel
