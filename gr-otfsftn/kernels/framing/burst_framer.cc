// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/framing/burst_framer.h"

#include "kernels/numerics/require.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int margin = air_pulse::flattening_reach;

} // namespace

burst_framer::burst_framer(air_format_ptr format, int lead_in)
    : d_format(std::move(format)),
      d_lead_in(
          require_range("the lead-in", lead_in, air_format::min_lead_in, air_format::max_lead_in)),
      d_template(margin)
{
    const auto& known = d_format->known_symbols();
    constexpr int period = air_format::preamble_period;
    for (int k = -lead_in; k < 0; ++k)
        d_template.push_back(known[(k % period + period) % period]);
    d_template.insert(d_template.end(), known.begin(), known.end());
    d_template.resize(d_template.size() + margin);
}

void burst_framer::frame(air_header header, const frame_plan& plan, const cfloat* payload,
                         cfloat* out)
{
    header.plan_id = plan.id();
    header.rate_index = plan.rate_index();
    header.bits_per_symbol = plan.order();

    d_symbols = d_template;
    cfloat* stream = &d_symbols[margin + d_lead_in];
    const cfloat* header_symbols = d_codec.encode_header(header).data();
    for (const auto& slot : d_format->slots()) {
        std::copy_n(header_symbols, slot.header, stream + slot.start);
        header_symbols += slot.header;
    }
    if (plan.pulse() == pulse_kind::flattened)
        add_payload(payload, stream);
    d_format->pulse().flatten(d_symbols.data(), symbols(), out);
    if (plan.pulse() == pulse_kind::plain)
        add_payload(payload, out + d_lead_in);
}

void burst_framer::add_payload(const cfloat* payload, cfloat* stream) const
{
    for (const auto& slot : d_format->slots())
        for (int k = 0; k < slot.payload; ++k)
            stream[slot.payload_start() + k] += payload[slot.first_index + k];
}

} // namespace gr::otfsftn::kernel
