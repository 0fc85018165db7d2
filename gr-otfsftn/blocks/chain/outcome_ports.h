// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/feedback_ports.h"
#include "blocks/common/reception_ports.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/model_tag.h"
#include "blocks/tags/plan_designs.h"

namespace gr::otfsftn
{

/// The message ports of a block that holds a whole receiver, and what leaves on them.
class outcome_ports
{
public:
    /// Given the frame, announced plans are designed here. Without, they go to the chooser.
    outcome_ports(gr::block& owner, kernel::receiver& receiver, double symbol_rate,
                  double view_interval_seconds, const pmt::pmt_t& frame)
        : chooser(owner), designs(owner, frame, receiver.plans()), d_owner(owner),
          d_receiver(receiver), d_symbol_rate(symbol_rate), d_view_timer(view_interval_seconds),
          d_has_frame(!pmt::is_null(frame))
    {
        owner.message_port_register_out(d_channel_port);
        owner.message_port_register_out(control_port);
    }

    void publish(kernel::burst_outcome outcome)
    {
        if (!outcome.frames.empty())
            publish_control(d_owner, outcome.frames[0].report);
        d_ports.publish(outcome);
        for (auto& message : outcome.messages)
            if (message.announcement)
                d_has_frame ? designs.learn(*message.announcement)
                            : chooser.report(std::move(message));
        if (outcome.frames.empty())
            return;
        const auto& last = outcome.frames.back();
        if (!last.report.has_header()) {
            // A burst of control alone has sounded the channel.
            if (last.report.model && is_reporting)
                chooser.report(last);
            return;
        }
        if (!last.acknowledgement.empty())
            chooser.send(last.acknowledgement);
        const double rate = d_symbol_rate * d_receiver.format()->pulse().sps();
        if (!last.report.header.is_repair() && d_view_timer.is_due(last.report.found, rate))
            publish_views(last.report);
        for (auto& heard : outcome.frames)
            if (is_reporting)
                chooser.report(std::move(heard));
    }

    void start()
    {
        chooser.set_running(true);
        designs.set_stopping(false);
        if (is_connected(d_owner, d_channel_port))
            d_receiver.want_tracking();
    }

    chooser_link chooser;
    plan_designs designs;
    std::atomic<bool> is_reporting = false; ///< every frame goes to the chooser

private:
    void publish_views(const kernel::frame_report& report)
    {
        const auto& demodulator = d_receiver.demodulator();
        const auto outcome = d_ports.describe(report);
        if (d_view_timer.serves(d_owner, d_channel_port))
            d_owner.message_port_pub(
                d_channel_port, pmt::dict_update(with_model(outcome, report, d_symbol_rate),
                                                 describe_fit(demodulator.paths(),
                                                              report.found.level, d_symbol_rate)));
        if (demodulator.plan())
            d_ports.publish_views(d_view_timer, outcome, *demodulator.plan(),
                                  demodulator.symbols());
    }

    gr::block& d_owner;
    kernel::receiver& d_receiver;
    const double d_symbol_rate;
    view_timer d_view_timer;
    const bool d_has_frame;
    const pmt::pmt_t d_channel_port = pmt::intern("channel");
    reception_ports d_ports{d_owner, d_symbol_rate};
};

} // namespace gr::otfsftn
