// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

#include "kernels/framing/pdu_framer.h"

#include <stdexcept>

namespace gr::otfsftn::kernel
{

receiver::receiver(air_format_ptr format)
    : d_format(format), d_demodulator(format), d_joiner(std::make_unique<burst_joiner>())
{
}

receiver::~receiver() = default;

void receiver::add_plan(plan_ptr plan)
{
    if (!plan || plan->format() != d_format)
        throw std::invalid_argument("the plan was made for another air format");
    d_new_plans.post(std::move(plan));
}

receiver_counts receiver::counts() const
{
    const std::lock_guard lock(d_mutex);
    return d_counts;
}

reception receiver::receive(const received_burst& burst, const true_channel* truth)
{
    for (auto& plan : d_new_plans.take(0))
        d_demodulator.add_plan(std::move(plan));
    reception result;
    result.report = d_demodulator.demodulate(burst, truth);
    result.report.header.whiten(result.report.payload);
    if (result.report.has_header() && d_wants_paths.exchange(false))
        result.paths = d_demodulator.paths();
    if (result.report.status == burst_status::ok)
        (result.report.header.content == air_content::pdu ? result.pdu : result.announcement) =
            d_joiner->add(result.report.header, result.report.payload.data());

    const std::lock_guard lock(d_mutex);
    count(result.report);
    d_counts.pdus += result.pdu.has_value();
    return result;
}

void receiver::count(const burst_report& report)
{
    d_counts.bad_headers += report.status == burst_status::bad_header;
    d_counts.other_versions += report.status == burst_status::other_version;
    d_counts.unknown_plans += report.status == burst_status::unknown_plan;
    d_counts.bad_payloads += report.status == burst_status::bad_payload;
    if (!report.has_header())
        return;
    // A step backwards, or a leap to zero, is a sender that has started again.
    const uint16_t sequence = report.header.sequence;
    const auto step = static_cast<int16_t>(sequence - d_last_heard.value_or(sequence));
    d_counts.frames += step > 0 && (sequence != 0 || step < 256) ? step : 1;
    d_last_heard = sequence;
    d_counts.snr_sum += report.snr;
    d_counts.carrier_offset = report.carrier_offset;
    if (report.status == burst_status::ok) {
        ++d_counts.frames_ok;
        d_counts.closed_loop_frames += report.header.plan_id != 0;
        d_counts.evm_sum += report.evm;
        if (report.header.content == air_content::pdu)
            d_counts.payload_bytes += report.header.length;
    }
}

} // namespace gr::otfsftn::kernel
