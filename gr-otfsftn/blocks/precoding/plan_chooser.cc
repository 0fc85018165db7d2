// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/wiring.h"
#include "blocks/tags/estimate_tag.h"
#include "blocks/tags/model_tag.h"
#include "kernels/estimation/path_fit.h"
#include "kernels/estimation/path_requests.h"

#include <gnuradio/io_signature.h>

#include <algorithm>
#include <deque>

namespace gr::otfsftn
{
namespace
{

using kernel::frame_status;

/// More bursts than the buffers between an estimator and its decoder hold at the default frame.
constexpr size_t most_awaited_verdicts = 256;

class plan_chooser_impl final : public plan_chooser
{
public:
    explicit plan_chooser_impl(air_frame frame)
        : plan_chooser("plan_chooser", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          d_frame(std::move(frame))
    {
        for (const auto& port : {d_channel_port, d_frames_port}) {
            message_port_register_in(port);
            set_msg_handler(port, [this, port](const pmt::pmt_t& message) { take(port, message); });
        }
        const auto acknowledgements = pmt::intern("acknowledgements");
        message_port_register_in(acknowledgements);
        set_msg_handler(acknowledgements,
                        [this](const pmt::pmt_t& message) { d_link.send(request_bytes(message)); });
    }

    std::shared_ptr<reception_box> receptions() const override { return d_link.receptions; }
    std::shared_ptr<feedback_box> sent_feedback() const override { return d_link.sent; }
    void request_paths(std::optional<int> sender) override { d_wanted_paths.add(sender); }
    void send_feedback(const std::vector<uint8_t>& request) override { d_link.send(request); }
    void note_answered(size_t receptions) override { d_link.note_answered(receptions); }

    void wait_for_answers() override
    {
        d_link.wait_for_answers([this] { return nmsgs(d_channel_port); });
    }

    bool start() override
    {
        d_link.set_running(true);
        return guarded_block::start();
    }

    bool stop() override
    {
        d_link.set_running(false);
        return guarded_block::stop();
    }

private:
    int guarded_work(const void*, size_t, void*, size_t) override { return 0; }

    void take(const pmt::pmt_t& port, const pmt::pmt_t& message)
    try {
        port == d_channel_port ? take_measurement(message) : take_verdict(message);
    } catch (const std::exception& error) {
        advise(*this, trouble::plans,
               std::string(error.what()) + ". Connect the port channel to a channel_estimator "
                                           "with the same frame, and frames to a frame_decoder.");
    }

    void take_measurement(const pmt::pmt_t& message)
    {
        require_same_frame(find_entry(message, "frame_config"), d_frame.parameters,
                           "the channel_estimator");
        kernel::reception heard;
        auto& report = heard.report;
        report.status =
            flag_at(message, "plan_known") ? frame_status::undecoded : frame_status::unknown_plan;
        report.header.sequence = integer_at(message, "sequence", 0, UINT16_MAX);
        report.header.plan_id = integer_at(message, "plan_id", 0, kernel::air_header::max_plan_id);
        report.header.bits_per_symbol = integer_at(message, "bits_per_symbol", 2, 8);
        report.header.rate_index = rate_index(number_at(message, "code_rate"));
        report.coded_bits = count_at(message, "coded_bits", 1 << 24);
        read_layout(message, report.header);
        report.capacity_sinr = power_at(message, "capacity_sinr_db");
        report.doppler_spread = number_at(message, "doppler_spread") / d_frame.symbol_rate();
        report.band_snr = items_of<float>(find_entry(message, "band_snr"), "band_snr",
                                          2 * d_frame.format->cell());
        report.snr = power_at(message, "snr_db");
        report.found.start = has_entry(message, "sample") ? number_at(message, "sample") : 0;
        report.found.level = number_at(message, "level");
        report.open_loop_sinr = power_at(message, "sinr_db");
        report.cell_snr =
            items_of<float>(find_entry(message, "cell_snr"), "cell_snr", d_frame.format->cell());
        read_model(message, d_frame.symbol_rate(), report);
        if (d_wanted_paths.take(report.header.sender)) {
            const kernel::air_format format(*d_frame.format, report.header.layout());
            const auto channel = read_estimate(format, find_entry(message, "estimate"));
            heard.paths = report.is_tracked ? report.model->paths
                                            : kernel::fit_paths(format, channel.sections.front());
        }
        if (!d_hears_verdicts || report.status == frame_status::unknown_plan)
            return d_link.report(std::move(heard));
        d_awaiting.push_back(std::move(heard));
        if (d_awaiting.size() > most_awaited_verdicts)
            report_oldest();
    }

    static void read_layout(const pmt::pmt_t& message, kernel::air_header& header)
    {
        const auto own = find_entry(message, "header");
        header.slot = count_at(message, "slot", kernel::air_layout::max_slot);
        header.spares = count_at(message, "spares", 1);
        header.version =
            std::max<long>(count_at(message, "air_version", kernel::latest_air_version), 1);
        header.sender = count_at(own, "sender", kernel::air_header::max_sender);
        header.frames = std::max(count_at(own, "frames", 32), 1L);
        header.index = count_at(own, "index", header.frames - 1);
        header.repairs = count_at(own, "repairs", header.frames);
        header.epoch = count_at(own, "epoch", kernel::air_header::max_epoch);
        header.redundancy = count_at(own, "redundancy", 3);
    }

    void take_verdict(const pmt::pmt_t& message)
    {
        // A burst's measurement was sent before its verdict, but by another port.
        while (const auto earlier = delete_head_nowait(d_channel_port))
            take_measurement(earlier);
        const long sequence = integer_at(message, "sequence", 0, UINT16_MAX);
        const long sender = count_at(message, "sender", kernel::air_header::max_sender);
        d_hears_verdicts = true;
        const auto found =
            std::find_if(d_awaiting.begin(), d_awaiting.end(), [&](const auto& heard) {
                const auto& header = heard.report.header;
                return header.sequence == sequence && header.sender == sender &&
                       !header.is_repair();
            });
        if (found == d_awaiting.end())
            return;
        found->report.status =
            flag_at(message, "crc_ok") ? frame_status::ok : frame_status::bad_payload;
        found->report.passes = count_at(message, "passes", INT_MAX);
        found->report.information =
            has_entry(message, "information") ? number_at(message, "information") : 0;
        found->report.evm = power_at(message, "evm_db");
        found->report.expected_evm = power_at(message, "expected_evm_db");
        for (auto count = found - d_awaiting.begin() + 1; count > 0; --count)
            report_oldest();
    }

    void report_oldest()
    {
        d_link.report(std::move(d_awaiting.front()));
        d_awaiting.pop_front();
    }

    static int rate_index(double rate)
    {
        for (size_t i = 0; i < kernel::fine_code_rates.size(); ++i)
            if (std::abs(pmt::to_double(to_pmt(kernel::fine_code_rates[i])) - rate) < 1e-6)
                return i;
        throw std::invalid_argument("a message names a code rate that the air format lacks");
    }

    const pmt::pmt_t d_channel_port = pmt::intern("channel"), d_frames_port = pmt::intern("frames");
    const air_frame d_frame;
    chooser_link d_link{*this};
    kernel::path_requests d_wanted_paths;
    bool d_hears_verdicts = false;
    std::deque<kernel::reception> d_awaiting;
};

} // namespace

std::shared_ptr<plan_chooser> plan_chooser::make(air_frame frame)
{
    return gnuradio::make_block_sptr<plan_chooser_impl>(std::move(frame));
}

} // namespace gr::otfsftn
