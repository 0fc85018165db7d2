// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/feedback_ports.h"
#include "blocks/common/reception_ports.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/plan_tag.h"
#include "kernels/chain/iterative_decoder.h"
#include "kernels/link/reassembler.h"

namespace gr::otfsftn
{

/// What the two decoding stages do with a frame from the air: decode it, repair earlier ones, and
/// publish the outcome. Acknowledgements leave on the port `feedback`.
class frame_delivery
{
public:
    frame_delivery(gr::block& owner, int max_passes, int max_iterations, int retries,
                   double view_interval_seconds)
        : ports(owner), decoder(max_passes, max_iterations), d_owner(owner),
          d_assembler(retries,
                      [this](const auto& repaired) {
                          for (auto* frame : repaired)
                              decoder.decode(*frame);
                      }),
          d_view_timer(view_interval_seconds)
    {
        owner.message_port_register_out(feedback_port);
    }

    /// Takes a frame with its plan and its symbols or ratios, and its tags of these names.
    void add(kernel::received_frame frame, const pmt::pmt_t& header, const pmt::pmt_t& burst,
             const pmt::pmt_t& frame_config)
    {
        auto& report = frame.report;
        report.header = read_header(header, *frame.plan);
        if (has_entry(burst, "doppler_spread") && has_entry(frame_config, "spacing"))
            report.doppler_spread = number_at(burst, "doppler_spread") /
                                    air_frame{frame.format, frame_config}.symbol_rate();
        report.is_tracked = count_at(burst, "tracked", 1);
        report.found.note = burst;
        report.found.start = has_entry(burst, "sample") ? number_at(burst, "sample") : 0;
        report.status = kernel::frame_status::undecoded;
        report.header.is_repair() ? decoder.demap(frame) : decoder.decode(frame);
        if (!report.header.is_repair() && !frame.equalized.values.empty() &&
            is_view_due(frame, burst, frame_config))
            ports.publish_views(d_view_timer, ports.describe(report), *frame.plan, frame.equalized);

        kernel::burst_outcome outcome;
        d_assembler.add(std::move(frame), outcome);
        d_assembler.publish_counts();
        ports.publish(outcome);
        if (const auto& reply = outcome.frames.back().acknowledgement; !reply.empty())
            d_owner.message_port_pub(feedback_port, bytes_pdu(pmt::make_dict(), reply));
    }

    /// For the owner's stop(). At the end of the stream, nothing more is waited for.
    void stop()
    {
        if (!d_owner.detail()->input(0)->done())
            return;
        kernel::burst_outcome outcome;
        d_assembler.flush(outcome);
        ports.publish(outcome);
    }

    kernel::receiver_counts counts() const { return d_assembler.counts(); }

    reception_ports ports;
    kernel::iterative_decoder decoder;

private:
    /// A stage of the user's may have dropped the tags that tell the time. The frames are then
    /// taken to follow each other, at the default spacing.
    bool is_view_due(const kernel::received_frame& frame, const pmt::pmt_t& burst,
                     const pmt::pmt_t& frame_config)
    {
        const auto& format = *frame.plan->format();
        const int sps = format.pulse().sps();
        const double spacing =
            has_entry(frame_config, "spacing") ? number_at(frame_config, "spacing") : 30e3;
        auto found = frame.report.found;
        found.lost_before = count_at(burst, "lost_before", 1L << 53);
        d_frame_samples += format.stride() * sps;
        found.start = has_entry(burst, "sample") ? found.start : d_frame_samples;
        return d_view_timer.is_due(found, spacing * format.M() * sps);
    }

    gr::block& d_owner;
    kernel::reassembler d_assembler;
    view_timer d_view_timer;
    int64_t d_frame_samples = 0;
};

} // namespace gr::otfsftn
