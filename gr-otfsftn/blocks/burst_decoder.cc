// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/burst_decoder.h>

#include "blocks/common/frame_block.h"
#include "blocks/common/paths_message.h"

#include <cmath>

namespace gr::otfsftn
{
namespace
{

using clock = std::chrono::steady_clock;

constexpr size_t waiting_receptions = 256;
/// Waking the planning thread costs more than planning, so it gets a few reports at a time.
constexpr size_t report_batch = 4;

pmt::pmt_t decibels(double power) { return pmt::from_double(10 * std::log10(power)); }

pmt::pmt_t bytes_pdu(const pmt::pmt_t& metadata, const std::vector<uint8_t>& bytes)
{
    return pmt::cons(metadata, pmt::init_u8vector(bytes.size(), bytes));
}

class burst_decoder_impl : public frame_block<burst_decoder, gr_complex>
{
public:
    burst_decoder_impl(std::shared_ptr<kernel::burst_receiver> receiver, double symbol_rate,
                       double view_interval_seconds)
        : frame_block("burst_decoder", output_stream::none), d_receiver(std::move(receiver)),
          d_symbol_rate(symbol_rate), d_view_interval(view_interval_seconds)
    {
        for (const auto& port : {d_pdus, d_frames, d_channel, d_symbols, d_plan, d_feedback})
            message_port_register_out(port);
    }

    std::shared_ptr<reception_box> receptions() const override { return d_receptions; }
    void set_reporting(bool all) override { d_reporting = all; }
    void send_feedback(const std::vector<uint8_t>& request) override
    {
        // Starting or unlocking a flowgraph rewrites the subscribers without a lock. It does so
        // only while the block is stopped.
        const std::lock_guard lock(d_running_mutex);
        if (d_running)
            message_port_pub(d_feedback, bytes_pdu(pmt::make_dict(), request));
    }

    bool start() override
    {
        const std::lock_guard lock(d_running_mutex);
        d_running = true;
        return frame_block::start();
    }

    bool stop() override
    {
        const std::lock_guard lock(d_running_mutex);
        d_running = false;
        return frame_block::stop();
    }

private:
    void process(const frame<gr_complex>& in, frame<gr_complex>&) override
    {
        const auto found = in.find(d_acquisition);
        if (!pmt::is_any(found))
            throw std::invalid_argument("the input must come from a burst synchronizer");
        auto result = d_receiver->receive(
            {boost::any_cast<kernel::acquisition>(pmt::any_ref(found)), in.items});
        if (!result.report.has_header())
            return;

        const auto measured = describe(result.report);
        if (result.pdu)
            message_port_pub(d_pdus, bytes_pdu(measured, *result.pdu));
        message_port_pub(d_frames, measured);
        if (clock::now() - d_last_view >= d_view_interval) {
            publish_views(measured, result.report.found.level);
            d_last_view = clock::now();
        }
        if (d_reporting || result.announcement) {
            const size_t batch = result.announcement ? 1 : report_batch;
            result.pdu.reset();
            d_receptions->post(std::move(result), batch);
        }
    }

    pmt::pmt_t describe(const kernel::burst_report& report) const
    {
        const bool ok = report.status == kernel::burst_status::ok;
        return make_dict(
            {{"sequence", pmt::from_long(report.header.sequence)},
             {"crc_ok", pmt::from_bool(ok)},
             {"bytes", pmt::from_long(report.header.length)},
             {"plan_id", pmt::from_long(report.header.plan_id)},
             {"sample", pmt::from_long(report.found.start)},
             {"snr_db", decibels(report.snr)},
             {"evm_db", decibels(ok ? report.evm : NAN)},
             {"carrier_offset", pmt::from_double(report.carrier_offset * d_symbol_rate)},
             {"dc_offset", pmt::from_complex(report.found.dc_offset)}});
    }

    bool connected(const pmt::pmt_t& port) { return !pmt::is_null(message_subscribers(port)); }

    void publish_views(const pmt::pmt_t& measured, double level)
    {
        const auto& demodulator = d_receiver->demodulator();
        if (connected(d_channel))
            message_port_pub(d_channel, pmt::dict_update(measured, describe_paths(level)));
        const auto& plan = demodulator.plan();
        if (!plan)
            return;
        if (connected(d_symbols)) {
            const auto& soft = demodulator.symbols();
            std::vector<gr_complex> unbiased;
            for (size_t k = 0; k < soft.values.size(); ++k)
                if (plan->bits()[k] && soft.gain[k] > 0)
                    unbiased.push_back(soft.values[k] / soft.gain[k]);
            message_port_pub(d_symbols,
                             pmt::cons(measured, pmt::init_c32vector(unbiased.size(), unbiased)));
        }
        if (connected(d_plan)) {
            auto powers = plan->amplitudes();
            for (auto& power : powers)
                power *= power;
            const auto rate = kernel::air_code_rates[plan->rate_index()];
            message_port_pub(
                d_plan,
                make_dict({{"plan_id", pmt::from_long(plan->id())},
                           {"code_rate", pmt::from_double(1.0 * rate.numerator / rate.denominator)},
                           {"powers", pmt::init_f32vector(powers.size(), powers)},
                           {"bits", pmt::init_u8vector(powers.size(), plan->bits())}}));
        }
    }

    /// In the form of dd_channel's true paths, with the Dopplers taken about their mean.
    pmt::pmt_t describe_paths(double level) const
    {
        auto paths = d_receiver->demodulator().paths();
        double power = 1e-300, moment = 0;
        for (const auto& path : paths) {
            power += std::norm(path.gain);
            moment += std::norm(path.gain) * path.doppler;
        }
        for (auto& path : paths) {
            path.gain *= level;
            path.doppler -= moment / power;
        }
        return paths_message(paths, d_symbol_rate);
    }

    const std::shared_ptr<kernel::burst_receiver> d_receiver;
    const double d_symbol_rate;
    const std::chrono::duration<double> d_view_interval;
    const std::shared_ptr<reception_box> d_receptions =
        std::make_shared<reception_box>(waiting_receptions);
    const pmt::pmt_t d_acquisition = pmt::intern("acquisition"), d_pdus = pmt::intern("pdus"),
                     d_frames = pmt::intern("frames"), d_channel = pmt::intern("channel"),
                     d_symbols = pmt::intern("symbols"), d_plan = pmt::intern("plan"),
                     d_feedback = pmt::intern("feedback");
    std::mutex d_running_mutex;
    bool d_running = false;
    std::atomic<bool> d_reporting = false;
    clock::time_point d_last_view;
};

} // namespace

burst_decoder::sptr burst_decoder::make(std::shared_ptr<kernel::burst_receiver> receiver,
                                        double symbol_rate, double view_interval_seconds)
{
    if (!receiver || !(symbol_rate > 0))
        throw std::invalid_argument("a burst decoder needs a receiver and a positive symbol rate");
    if (!(view_interval_seconds >= 0))
        throw std::invalid_argument("the view interval must be zero or more seconds");
    return gnuradio::make_block_sptr<burst_decoder_impl>(std::move(receiver), symbol_rate,
                                                         view_interval_seconds);
}

} // namespace gr::otfsftn
