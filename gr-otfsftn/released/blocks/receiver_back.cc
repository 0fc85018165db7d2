// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/receiver_back.h>

#include "blocks/chain/outcome_ports.h"
#include "blocks/common/frame_block.h"

namespace gr::otfsftn
{
namespace
{

class receiver_back_impl final : public frame_block<receiver_back, gr_complex>
{
public:
    receiver_back_impl(std::shared_ptr<kernel::receiver> receiver, double symbol_rate,
                       double view_interval_seconds, const pmt::pmt_t& frame)
        : frame_block("receiver_back", "the input must come from a receiver_front",
                      output_stream::none),
          d_receiver(std::move(receiver)), d_symbol_rate(symbol_rate),
          d_ports(*this, *d_receiver, symbol_rate, view_interval_seconds, frame)
    {
    }

    std::shared_ptr<reception_box> receptions() const override
    {
        return d_ports.chooser.receptions;
    }
    uint64_t refused_plans() const override { return d_ports.designs.refused(); }
    void set_reporting(bool all) override { d_ports.is_reporting = all; }
    void send_feedback(const std::vector<uint8_t>& request) override
    {
        d_ports.chooser.send(request);
    }

    bool start() override
    {
        d_ports.chooser.set_running(true);
        return frame_block::start();
    }

    bool stop() override
    {
        d_ports.chooser.set_running(false);
        return frame_block::stop();
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>&) override
    {
        auto found = boost::any_cast<kernel::acquisition>(
            pmt::any_ref(require_tag(in, pmt::intern("acquisition"))));
        found.note = describe(found, d_symbol_rate);
        d_ports.publish(d_receiver->receive_burst({found, in.items}));
    }

    const std::shared_ptr<kernel::receiver> d_receiver;
    const double d_symbol_rate;
    outcome_ports d_ports;
};

} // namespace

receiver_back::sptr receiver_back::make(std::shared_ptr<kernel::receiver> receiver,
                                        double symbol_rate, double view_interval_seconds,
                                        pmt::pmt_t frame)
{
    if (!receiver || !(symbol_rate > 0))
        throw std::invalid_argument("the block needs a receiver and a positive symbol rate");
    return gnuradio::make_block_sptr<receiver_back_impl>(std::move(receiver), symbol_rate,
                                                         view_interval_seconds, frame);
}

} // namespace gr::otfsftn
