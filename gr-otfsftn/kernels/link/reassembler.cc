// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/reassembler.h"

#include "kernels/air/rules.h"
#include "kernels/framing/pdu_packer.h"
#include "kernels/numerics/require.h"

#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{

reassembler::reassembler(int retries, decltype(receive_context::decode) decode)
    : d_shared{require_range("retries", retries, 0, link_settings::max_retries), std::move(decode),
               log}
{
}

void reassembler::publish_counts()
{
    const std::lock_guard lock(d_mutex);
    d_published = d_counts;
}

receiver_counts reassembler::counts() const
{
    const std::lock_guard lock(d_mutex);
    return d_published;
}

reassembler::sender& reassembler::find(int number, burst_outcome& outcome)
{
    return d_senders.get(
        number, [&] { return sender{number}; },
        [&](sender& oldest) { close_window(oldest, outcome); });
}

void reassembler::count(const frame_report& report)
{
    const bool opens = report.header.index == 0;
    d_counts.bad_headers += report.status == frame_status::bad_header;
    d_counts.other_versions += report.status == frame_status::other_version;
    d_counts.unknown_plans += report.status == frame_status::unknown_plan;
    d_counts.bad_payloads += report.status == frame_status::bad_payload;
    d_counts.bursts_for_others += report.status == frame_status::for_others;
    if (const auto& control = report.header.control; opens && report.header.control_blocks &&
                                                     report.status != frame_status::for_others &&
                                                     report.status != frame_status::other_version)
        control ? d_counts.control_messages += control->messages.size() : ++d_counts.bad_control;
    if (!report.has_header())
        return;
    ++d_counts.heard;
    d_counts.bursts += opens;
    d_counts.inverted_bursts += opens && report.found.inverted;
    d_counts.passes += report.passes;
    d_counts.snr_sum += report.snr;
    d_counts.carrier_offset = report.carrier_offset;
}

void reassembler::add(received_frame&& frame, burst_outcome& outcome)
{
    const auto format = frame.format;
    const uint64_t duplicates = d_counts.duplicates;
    take(std::move(frame), outcome);
    log.add(outcome.frames.back().report, format.get(), d_counts.duplicates > duplicates);
}

void reassembler::take(received_frame&& frame, burst_outcome& outcome)
{
    const auto header = frame.report.header;
    count(frame.report);
    auto& heard = outcome.frames.emplace_back(reception{frame.report, {}, {}, {}}).report;
    heard.header.whiten(heard.payload);
    if (!heard.has_header())
        return;
    if (header.index == 0)
        d_counts.burst_symbols += air_format::min_lead_in +
                                  frame.format->sent_symbols(header.frames, header.control_blocks);
    auto& from = find(header.sender, outcome);
    if (!header.epoch) {
        if (header.content == air_content::pdu)
            close_window(from, outcome);
        return add_unrepeated(from, std::move(frame.report), outcome);
    }
    if (!from.window || !from.window->is_of(header))
        open_window(from, frame, outcome);
    const uint16_t base = from.window->base();
    from.window->add(std::move(frame));
    if (header.ends_burst()) {
        limit_failed_frames();
        outcome.frames.back().acknowledgement = from.window->acknowledge(header).pack();
    }
    drain(from, base, outcome);
}

void reassembler::limit_failed_frames()
{
    size_t room = most_failed_bytes;
    for (auto& [number, from] : d_senders.entries)
        if (from.window)
            room = from.window->keep_within(room);
}

void reassembler::add_unrepeated(sender& from, frame_report report, burst_outcome& outcome)
{
    const uint16_t sequence = report.header.sequence;
    const bool is_apart = rules::numbers_announcements_apart[report.header.version] &&
                          report.header.content != air_content::pdu;
    const auto step = static_cast<int16_t>(sequence - from.last_heard.value_or(sequence));
    d_counts.frames += !is_apart && step > 0 && !is_fresh_start(sequence, step) ? step : 1;
    if (!is_apart)
        from.last_heard = sequence;
    if (report.status == frame_status::ok) {
        count_delivery(report, d_counts);
        deliver(from, std::move(report), outcome);
    } else if (report.header.content == air_content::pdu) {
        note_gap(from);
    }
}

void reassembler::note_gap(sender& from)
{
    d_counts.gaps += !std::exchange(from.is_within_gap, true);
}

void reassembler::deliver(sender& from, frame_report report, burst_outcome& outcome)
{
    const bool is_pdu = report.header.content == air_content::pdu;
    report.header.whiten(report.payload);
    auto& joiner = from.joiner.joiner_for(report.header);
    if (const uint16_t sequence = report.header.sequence;
        is_pdu || !rules::numbers_announcements_apart[report.header.version]) {
        const int16_t skipped = sequence - std::exchange(from.next_delivered, sequence + 1);
        if (skipped && !is_fresh_start(sequence, skipped))
            note_gap(from);
    }
    // A copy of a packed frame for each of its PDUs would grow with the square of its size.
    const auto packed =
        report.header.packed ? std::exchange(report.payload, {}) : std::vector<uint8_t>();
    const auto& payload = report.header.packed ? packed : report.payload;
    const auto pieces = pieces_of(report.header, payload);
    size_t lengths = payload.size();
    for (const auto& part : pieces) {
        lengths -= part.size;
        auto message = joiner.add(part);
        if (is_pdu) {
            if (part.first)
                from.message_start = report.found;
            if ((part.first && from.is_within_pdu) || (part.last && !message))
                note_gap(from);
            from.is_within_pdu = !part.last;
            from.is_within_gap &= !message;
        }
        if (!message)
            continue;
        auto& made = outcome.messages.emplace_back(reception{
            &part == &pieces.back() ? std::move(report) : report, {}, {}, {}, from.message_start});
        (is_pdu ? made.pdu : made.announcement) = std::move(message);
        d_counts.pdus += is_pdu;
    }
    if (pieces.empty())
        note_gap(from);
    d_counts.payload_bytes -= is_pdu * lengths;
}

void reassembler::drain(sender& from, uint16_t before, burst_outcome& outcome)
{
    while (auto report = from.window->pop())
        deliver(from, std::move(*report), outcome);
    if (const uint16_t base = from.window->base(); base != before && base != from.next_delivered)
        note_gap(from);
}

void reassembler::give_up(sender& from, burst_outcome& outcome)
{
    from.window->give_up();
    drain(from, from.window->base(), outcome);
}

void reassembler::open_window(sender& from, const received_frame& frame, burst_outcome& outcome)
{
    const auto& header = frame.report.header;
    auto earlier = std::move(d_closed[from.number]);
    close_window(from, outcome);
    if (earlier && earlier->is_of(header))
        from.window = std::move(earlier);
    else
        from.window =
            std::make_unique<receive_window>(header, window_frames(*frame.format), d_shared);
}

void reassembler::close_window(sender& from, burst_outcome& outcome)
{
    if (!from.window)
        return;
    give_up(from, outcome);
    d_closed[from.number] = std::move(from.window);
}

void reassembler::flush(burst_outcome& outcome)
{
    for (auto& [number, from] : d_senders.entries) {
        if (from.window)
            give_up(from, outcome);
        if (from.is_within_pdu)
            note_gap(from);
    }
    publish_counts();
}

} // namespace gr::otfsftn::kernel
