// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/receiver_back.h>

#include "blocks/common/feedback_ports.h"
#include "blocks/common/frame_block.h"
#include "blocks/common/reception_ports.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/plan_directory.h"

namespace gr::otfsftn
{
namespace
{

class receiver_back_impl final : public frame_block<receiver_back, gr_complex>
{
public:
    receiver_back_impl(std::shared_ptr<kernel::receiver> receiver, double symbol_rate,
                       double view_interval_seconds, pmt::pmt_t frame)
        : frame_block("receiver_back", "the input must come from a receiver_front",
                      output_stream::none),
          d_receiver(std::move(receiver)), d_symbol_rate(symbol_rate),
          d_view_timer(view_interval_seconds), d_designs(!pmt::is_null(frame)),
          d_directory(*this, frame)
    {
        message_port_register_out(d_channel_port);
        d_receiver->demodulator().set_plan_finder(
            [this](const kernel::air_header& header) { return d_directory.find(header).plan; });
    }

    ~receiver_back_impl() override { d_receiver->demodulator().set_plan_finder({}); }

    std::shared_ptr<reception_box> receptions() const override { return d_link.receptions; }
    uint64_t refused_plans() const override { return d_directory.refused(); }
    void set_reporting(bool all) override { d_reporting = all; }
    void send_feedback(const std::vector<uint8_t>& request) override { d_link.send(request); }

    bool start() override
    {
        d_link.set_running(true);
        return true;
    }

    bool stop() override
    {
        d_link.set_running(false);
        return frame_block::stop();
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>&) override
    {
        const auto found =
            boost::any_cast<kernel::acquisition>(pmt::any_ref(require_tag(in, d_acquisition)));
        auto heard = d_receiver->receive({found, in.items});
        if (!heard.report.has_header())
            return;

        const auto measured =
            add_measurements(describe(found, d_symbol_rate), heard.report, d_symbol_rate);
        const auto outcome = d_ports.publish(measured, heard);
        if (d_view_timer.is_due())
            publish_views(outcome, found.level);
        if (heard.announcement && d_designs)
            d_directory.learn(*heard.announcement);
        if (d_reporting || heard.announcement) {
            heard.pdu.reset();
            d_link.report(std::move(heard));
        }
    }

    void publish_views(const pmt::pmt_t& outcome, double level)
    {
        const auto& demodulator = d_receiver->demodulator();
        if (is_connected(*this, d_channel_port))
            message_port_pub(
                d_channel_port,
                pmt::dict_update(outcome, describe_fit(demodulator.paths(), level, d_symbol_rate)));
        if (demodulator.plan())
            d_ports.publish_views(outcome, *demodulator.plan(), demodulator.symbols());
    }

    const std::shared_ptr<kernel::receiver> d_receiver;
    const double d_symbol_rate;
    view_timer d_view_timer;
    const bool d_designs;
    plan_directory d_directory;
    const pmt::pmt_t d_acquisition = pmt::intern("acquisition"),
                     d_channel_port = pmt::intern("channel");
    reception_ports d_ports{*this};
    chooser_link d_link{*this};
    std::atomic<bool> d_reporting = false;
};

} // namespace

receiver_back::sptr receiver_back::make(std::shared_ptr<kernel::receiver> receiver,
                                        double symbol_rate, double view_interval_seconds,
                                        pmt::pmt_t frame)
{
    if (!receiver || !(symbol_rate > 0))
        throw std::invalid_argument("the block needs a receiver and a positive symbol rate");
    return gnuradio::make_block_sptr<receiver_back_impl>(std::move(receiver), symbol_rate,
                                                         view_interval_seconds, std::move(frame));
}

} // namespace gr::otfsftn
