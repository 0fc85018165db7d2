// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/framing/burst_framer.h"

#include "kernels/air/rules.h"
#include "kernels/air/preamble.h"
#include "kernels/numerics/require.h"
#include "kernels/numerics/vector_ops.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int margin = air_pulse::flattening_reach;

} // namespace

burst_framer::burst_framer(const air_format& link, int lead_in)
    : d_head(link.head()), d_lead_in(require_range("the lead-in", lead_in, air_format::min_lead_in,
                                                   air_format::max_lead_in))
{
}

void burst_framer::frame(air_header header, const frame_plan& plan, const cfloat* payload,
                         cfloat* out)
{
    const auto& format = *plan.format();
    name_plan(plan, header);
    require_range("a burst's frames", header.frames, 1, format.max_frames());
    if (header.control_blocks != (header.control ? header.control->blocks() : 0))
        throw std::invalid_argument("a header counts other blocks than its control takes");
    const int frames = header.sent_frames(), length = symbols(format, header);
    set_zeros(d_symbols, length + 2 * margin);
    cfloat* stream = &d_symbols[margin + d_lead_in];

    const auto& known = (frames ? format : d_head).known_symbols();
    const int period = preamble::of(format.version()).period;
    for (int k = -d_lead_in; k < 0; ++k)
        stream[k] = known[(k % period + period) % period];
    std::copy(known.begin(), known.end(), stream);
    for (int f = 1; f < frames; ++f)
        for (size_t m = 1; m < format.pilots().size(); ++m)
            format.place_pilot(format.first_pilot(f) + m,
                               stream + format.pilots()[m] + f * format.stride());

    add_header(rules::has_head[format.version()] ? d_head : format,
               d_codec.encode_header(header).data(), stream);
    const cfloat* control =
        header.control_blocks ? d_codec.encode_control(*header.control).data() : nullptr;
    for (int block = 0; block < header.control_blocks; ++block) {
        cfloat* later = stream + format.control_offset(frames, block);
        for (size_t m = 0; m < d_head.pilots().size(); ++m)
            d_head.place_pilot(m, later + d_head.pilots()[m]);
        add_header(d_head, control + block * long_header_symbols, later);
    }

    if (plan.pulse() == pulse_kind::flattened)
        add_payload(plan, frames, payload, stream);
    format.pulse().flatten(d_symbols.data(), length, out);
    if (plan.pulse() == pulse_kind::plain)
        add_payload(plan, frames, payload, out + d_lead_in);
}

void burst_framer::add_header(const air_format& shares, const cfloat* symbols, cfloat* stream)
{
    const float amplitude = rules::header_amplitude[shares.version()];
    for (const auto& slot : shares.slots())
        for (int k = 0; k < slot.header; ++k)
            stream[slot.start + k] = *symbols++ * amplitude;
}

void burst_framer::add_payload(const frame_plan& plan, int frames, const cfloat* payload,
                               cfloat* stream)
{
    const auto& format = *plan.format();
    for (; frames > 0; --frames, payload += plan.symbols(), stream += format.stride())
        for (const auto& slot : format.slots()) {
            // Before the flattening filter, the slots are empty.
            cfloat* place = stream + slot.payload_start();
            if (plan.pulse() == pulse_kind::flattened) {
                d_filler.fill(plan, slot, payload, place);
                continue;
            }
            d_slot.resize(slot.payload + slot.spares);
            d_filler.fill(plan, slot, payload, d_slot.data());
            combine(1, place, 1, d_slot.data(), place, d_slot.size());
        }
}

} // namespace gr::otfsftn::kernel
