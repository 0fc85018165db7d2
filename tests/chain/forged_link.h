// SPDX-License-Identifier: GPL-3.0-or-later
// A receiving link layer whose frames are made up, with no samples and no decoder.
#pragma once

#include "forgeries.h"
#include "kernels/link/reassembler.h"

/// Lets a frame decode to these bytes, or to as many as it holds.
inline void decode_as(received_frame& frame, bytes contents)
{
    const auto code = frame.code();
    contents.resize(std::min(
        contents.size(), frame_codec::capacity(code.coded_bits, fine_code_rates[code.rate_index])));
    auto& report = frame.report;
    report.status = frame_status::ok;
    report.header.length = contents.size();
    report.header.whiten(contents);
    report.payload = std::move(contents);
}

/// Returns the burst's acknowledgement, if it has one.
inline std::optional<acknowledgement> check_outcome(const burst_outcome& outcome)
{
    for (const auto& message : outcome.messages)
        require(message.pdu.has_value() != message.announcement.has_value(),
                "a message is a PDU or an announcement");
    if (outcome.frames.empty() || outcome.frames.back().acknowledgement.empty())
        return std::nullopt;
    const auto& answer = outcome.frames.back().acknowledgement;
    burst_control::require_message(answer);
    return acknowledgement::parse(answer.data(), answer.size());
}

class forged_link
{
public:
    explicit forged_link(
        int retries, decltype(receive_context::decode) decode = [](const auto&) {})
        : d_receiver(retries, std::move(decode))
    {
    }

    /// One burst. Without a plan, it is under one that is unknown. judge(frame) stands in for the
    /// decoder, and a frame that it leaves as it is has failed.
    template <typename Judge>
    burst_outcome hear(const air_header& header, const air_format_ptr& format, const plan_ptr& plan,
                       Judge judge)
    {
        burst_outcome outcome;
        ++d_bursts;
        for (int f = 0; f < header.frames; ++f) {
            received_frame frame;
            frame.format = format;
            frame.report.header = header.of_frame(f);
            frame.report.found.start = d_bursts;
            frame.report.status =
                header.sent_frames() ? frame_status::unknown_plan : frame_status::no_frames;
            if (plan && header.sent_frames()) {
                frame.plan = plan;
                frame.llr.assign(plan->coded_bits(), 1);
                frame.report.status =
                    f < header.repairs ? frame_status::undecoded : frame_status::bad_payload;
                judge(frame);
            }
            d_receiver.add(std::move(frame), outcome);
        }
        last_answer = check_outcome(outcome).value_or(last_answer);
        return outcome;
    }

    void flush()
    {
        burst_outcome outcome;
        d_receiver.flush(outcome);
        check_outcome(outcome);
    }

    acknowledgement last_answer;

private:
    reassembler d_receiver;
    int64_t d_bursts = 0;
};
