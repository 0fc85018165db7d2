// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/coding.h>

#include "blocks/common/frame_block.h"
#include "blocks/common/reception_ports.h"
#include "blocks/tags/burst_tags.h"
#include "blocks/tags/plan_tag.h"
#include "kernels/framing/pdu_framer.h"

namespace gr::otfsftn
{
namespace
{

/// So many frames must fail for no reason that noise gives, with none delivered, to blame wiring.
constexpr int unexplained_failures = 3;

/// Whether symbols of this quality hold a tenth more than the payload, even with 3 dB less SNR.
bool should_decode(const kernel::frame_plan& plan, const kernel::soft_symbols& symbols)
{
    double capacity = 0;
    for (size_t k = 0; k < plan.symbols(); ++k)
        if (symbols.gain[k] > 0)
            capacity +=
                std::min<double>(plan.bits()[k], std::log2(1 + std::pow(symbols.gain[k], 2) /
                                                                   (2 * symbols.noise[k])));
    const auto [numerator, denominator] = plan.rate();
    return capacity > std::min(1.1 * numerator / denominator, 0.99) * plan.coded_bits();
}

class frame_decoder_impl final : public frame_block<frame_decoder, float>
{
public:
    frame_decoder_impl(int max_iterations, double view_interval_seconds)
        : frame_block("frame_decoder", "add an llr_demapper before this block",
                      output_stream::none),
          d_codec(max_iterations), d_view_timer(view_interval_seconds)
    {
        if (max_iterations < 1)
            throw std::invalid_argument("the decoder needs at least one iteration");
        message_port_register_out(d_stats_port);
    }

    uint64_t frames() const override { return d_frames; }
    uint64_t frames_ok() const override { return d_frames_ok; }

    bool stop() override
    {
        if (d_unexplained > 0 && d_frames_ok == 0)
            blame_wiring();
        return frame_block::stop();
    }

private:
    void process(const frame<float>& in, frame<float>&) override
    {
        const auto& plan = d_tags.require(in, "start the chain with a frame_encoder");
        require_length(in, plan.coded_bits());
        auto& codec = d_codec.codec_for(plan);
        d_payload.resize(codec.payload_bytes());
        const auto [crc_ok, iterations] = codec.decode(in.items.data(), d_payload.data());
        d_on_air = !plan.known();
        d_frames_ok += d_on_air ? deliver_burst(in, plan, crc_ok) : deliver_frame(in, crc_ok);
        if (d_frames_ok == 0 && read_quality(in, plan, d_symbols) &&
            should_decode(plan, d_symbols) && ++d_unexplained == unexplained_failures)
            blame_wiring();
        message_port_pub(d_stats_port, make_dict({{"frames", pmt::from_uint64(++d_frames)},
                                                  {"frames_ok", pmt::from_uint64(d_frames_ok)},
                                                  {"iterations", pmt::from_long(iterations)}}));
    }

    bool deliver_frame(const frame<float>& in, bool crc_ok)
    {
        using kernel::piece_header;
        const auto header = crc_ok ? piece_header::read(d_payload) : std::nullopt;
        // The header counts frames only modulo 16. The tag also shows longer gaps in the stream.
        if (const auto number = in.find(frame_number_key); pmt::is_uint64(number))
            if (std::exchange(d_next_number, pmt::to_uint64(number) + 1) != pmt::to_uint64(number))
                d_pieces.abandon();
        if (!header || header->sequence != d_next_sequence)
            d_pieces.abandon();
        if (!header)
            return false;
        d_next_sequence = (header->sequence + 1) % piece_header::sequence_period;
        if (auto pdu = d_pieces.add(header->part, header->version == piece_header::checked_version))
            d_ports.publish_pdu(pmt::make_dict(), *pdu);
        return true;
    }

    bool deliver_burst(const frame<float>& in, const kernel::frame_plan& plan, bool crc_ok)
    {
        kernel::reception heard;
        auto& report = heard.report;
        report.header = read_header(require_tag(in, header_key));
        report.header.plan_id = plan.id();
        report.evm = report.expected_evm = NAN;
        const bool ok = crc_ok && report.header.length <= d_payload.size();
        report.status = ok ? kernel::burst_status::ok : kernel::burst_status::bad_payload;

        const auto equalized = in.find(equalized_key);
        const bool has_symbols = !pmt::is_null(equalized) && read_quality(in, plan, d_symbols);
        if (has_symbols)
            d_symbols.values = items_of<gr_complex>(equalized, "equalized", plan.symbols());
        if (ok && has_symbols) {
            const auto errors = d_codec.measure_errors(plan, d_symbols, d_payload.data());
            report.evm = errors.evm;
            report.expected_evm = errors.expected_evm;
        }
        if (ok) {
            report.header.whiten(d_payload);
            auto message = d_bursts.add(report.header, d_payload.data());
            if (report.header.content == kernel::air_content::pdu)
                heard.pdu = std::move(message);
        }
        const auto outcome = d_ports.publish(in.find(burst_key), heard);
        if (has_symbols && d_view_timer.is_due())
            d_ports.publish_views(outcome, plan, d_symbols);
        return ok;
    }

    void blame_wiring()
    {
        const std::string fact = "every frame fails its CRC, at an SNR that should carry it. ";
        advise(*this, trouble::frames,
               fact + (d_on_air
                           ? "Give both ends the same frame, and check that the chain has its "
                             "isfft_precoder and its evd_equalizer. Bits that no frame_encoder "
                             "made need a decoder of your own."
                           : "The frames did not meet the timing, channel and noise that their "
                             "plan was made for. " +
                                 go_on_the_air));
    }

    const pmt::pmt_t d_stats_port = pmt::intern("stats");
    reception_ports d_ports{*this};
    plan_tags d_tags;
    kernel::plan_codec d_codec;
    view_timer d_view_timer;
    kernel::soft_symbols d_symbols;
    std::vector<uint8_t> d_payload;
    kernel::pdu_joiner d_pieces;
    kernel::burst_joiner d_bursts;
    unsigned d_next_sequence = 0;
    uint64_t d_next_number = 0, d_unexplained = 0;
    bool d_on_air = false;
    std::atomic<uint64_t> d_frames = 0, d_frames_ok = 0;
};

} // namespace

frame_decoder::sptr frame_decoder::make(int max_iterations, double view_interval_seconds)
{
    return gnuradio::make_block_sptr<frame_decoder_impl>(max_iterations, view_interval_seconds);
}

} // namespace gr::otfsftn
