// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_receiver.h>

#include <gnuradio/otfsftn/kernel/crc.h>

#include <stdexcept>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// Sequence numbers alone could join the parts of two messages, as when a sender starts again.
bool remove_crc(std::vector<uint8_t>& message)
{
    if (message.size() < message_crc_bytes)
        return false;
    uint32_t sent = 0;
    for (size_t i = 0; i < message_crc_bytes; ++i, message.pop_back())
        sent = sent << 8 | message.back();
    return sent == crc32(message.data(), message.size());
}

} // namespace

burst_receiver::burst_receiver(air_format_ptr format) : d_format(format), d_demodulator(format) {}

void burst_receiver::add_plan(air_plan_ptr plan)
{
    if (!plan || plan->format() != d_format)
        throw std::invalid_argument("the plan was made for another air format");
    d_new_plans.post(std::move(plan));
}

receiver_counts burst_receiver::counts() const
{
    const std::lock_guard lock(d_mutex);
    return d_counts;
}

reception burst_receiver::receive(const received_burst& burst, const true_channel* truth)
{
    for (auto& plan : d_new_plans.take(0))
        d_demodulator.add_plan(std::move(plan));
    reception result;
    result.report = d_demodulator.demodulate(burst, truth);
    result.report.header.whiten(result.report.payload);
    if (result.report.has_header() && d_wants_paths.exchange(false))
        result.paths = d_demodulator.paths();
    if (result.report.status == burst_status::ok)
        join(result);

    const std::lock_guard lock(d_mutex);
    count(result.report);
    d_counts.pdus += result.pdu.has_value();
    return result;
}

void burst_receiver::count(const burst_report& report)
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

void burst_receiver::join(reception& result)
{
    const auto& header = result.report.header;
    if (d_last_joined != static_cast<uint16_t>(header.sequence - 1))
        for (auto& partial : d_partial)
            partial.reset();
    d_last_joined = header.sequence;

    auto& partial = d_partial[static_cast<int>(header.content)];
    if (header.first)
        partial.emplace();
    if (!partial || partial->size() + header.length > max_pdu_bytes + message_crc_bytes)
        return partial.reset();
    partial->insert(partial->end(), result.report.payload.begin(), result.report.payload.end());
    if (!header.last)
        return;
    auto message = std::exchange(partial, std::nullopt);
    if (header.first || remove_crc(*message))
        (header.content == air_content::pdu ? result.pdu : result.announcement) =
            std::move(message);
}

} // namespace gr::otfsftn::kernel
