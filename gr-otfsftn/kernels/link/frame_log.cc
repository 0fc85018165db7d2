// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/frame_log.h"

#include "kernels/air/rules.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

frame_fate fate_of(const frame_report& report)
{
    switch (report.status) {
    case frame_status::bad_header:
        return frame_fate::bad_header;
    case frame_status::other_version:
        return frame_fate::other_version;
    case frame_status::no_frames:
        return frame_fate::no_frames;
    case frame_status::for_others:
        return frame_fate::for_others;
    case frame_status::unknown_plan:
        return frame_fate::unknown_plan;
    default:
        return report.header.is_repair()           ? frame_fate::repair
               : report.status == frame_status::ok ? frame_fate::ok
                                                   : frame_fate::bad_payload;
    }
}

void take_frame(const frame_report& report, frame_record& record)
{
    const auto& header = report.header;
    record.sequence = header.is_repair() ? -1 : header.sequence;
    record.bits_per_symbol = header.bits_per_symbol;
    record.rate_index = header.rate_index;
    record.plan_id = header.plan_id;
    record.passes = report.passes;
    record.evm = report.status == frame_status::ok ? report.evm : NAN;
}

} // namespace

void frame_log::start(air_format_ptr link)
{
    const std::lock_guard lock(d_mutex);
    d_link = std::move(link);
    d_is_started = true;
}

std::vector<frame_record> frame_log::take()
{
    const std::lock_guard lock(d_mutex);
    return std::exchange(d_records, {});
}

void frame_log::note_decoded(const frame_report& report)
{
    if (d_is_started)
        take_frame(report, d_decoded.emplace_back());
}

frame_record frame_log::record_of(const frame_report& report, const air_format* format) const
{
    const auto& [header, found] = std::tie(report.header, report.found);
    const int sps = d_link->pulse().sps();
    frame_record record{fate_of(report), double(found.start + found.lost_before), found.start};
    record.power = found.power;
    record.carrier_offset = found.carrier_offset;
    if (report.status == frame_status::bad_header || report.status == frame_status::other_version) {
        record.burst_samples = d_link->head().received_symbols() * sps;
        return record;
    }
    record.sender = header.sender;
    std::optional<air_format> own;
    format = format ? format : &own.emplace(*d_link, header.layout());
    record.burst_samples = format->sent_symbols(header.sent_frames(), header.control_blocks) * sps;
    if (!report.has_header())
        return record;
    record.time += (format->frame_origin() + header.index * format->stride()) * sps;
    record.snr = report.snr;
    record.carrier_offset = report.carrier_offset;
    take_frame(report, record);
    return record;
}

/// Those before this header's frame. They are taken to have been spread evenly.
void frame_log::add_missed(const air_header& header, double time)
{
    const newest own{header.sequence, header.epoch, time};
    auto& last = d_senders.try_emplace(header.sender, own).first->second;
    const int16_t step = header.sequence - last.sequence;
    const bool goes_on =
        last.epoch == header.epoch && (header.epoch || !is_fresh_start(header.sequence, step));
    for (int k = 1; goes_on && k < step; ++k) {
        auto& missed = d_records.emplace_back();
        missed.time = last.time + (time - last.time) * k / step;
        missed.sender = header.sender;
        missed.sequence = uint16_t(last.sequence + k);
    }
    // A frame that is sent again has an old number.
    if (step > 0 || !goes_on || !header.epoch)
        last = own;
}

void frame_log::add(const frame_report& report, const air_format* format, bool is_duplicate)
{
    if (!d_is_started)
        return;
    const std::lock_guard lock(d_mutex);
    const auto& header = report.header;
    auto record = record_of(report, format);
    if (record.sequence >= 0 &&
        (header.content == air_content::pdu || !rules::numbers_announcements_apart[header.version]))
        add_missed(header, record.time);
    if (is_duplicate && record.sequence >= 0)
        record.fate = frame_fate::duplicate;
    const auto decoded = std::exchange(d_decoded, {});
    if (record.fate != frame_fate::bad_payload || decoded.empty())
        d_records.push_back(record);
    for (size_t k = 0; k < decoded.size() && record.fate != frame_fate::ok; ++k) {
        auto& repaired = d_records.emplace_back(decoded[k]);
        repaired.fate = frame_fate::repaired;
        std::tie(repaired.time, repaired.burst_start, repaired.burst_samples, repaired.sender) =
            std::tie(record.time, record.burst_start, record.burst_samples, record.sender);
        std::tie(repaired.power, repaired.snr, repaired.carrier_offset) =
            std::tie(record.power, record.snr, record.carrier_offset);
    }
}

} // namespace gr::otfsftn::kernel
