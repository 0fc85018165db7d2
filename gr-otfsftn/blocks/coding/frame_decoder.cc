// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/coding.h>

#include "blocks/coding/frame_delivery.h"
#include "blocks/common/frame_block.h"
#include "blocks/stages.h"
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
    frame_decoder_impl(int max_iterations, double view_interval_seconds, int retries)
        : frame_block("frame_decoder", "add an llr_demapper before this block",
                      output_stream::none),
          d_delivery(*this, 1, max_iterations, retries, view_interval_seconds)
    {
        message_port_register_out(d_stats_port);
    }

    uint64_t frames() const override { return d_frames; }
    uint64_t frames_ok() const override { return d_frames_ok; }

    bool stop() override
    {
        d_delivery.stop();
        if (d_unexplained > 0 && d_frames_ok == 0)
            blame_wiring();
        return frame_block::stop();
    }

private:
    void process(const frame<float>& in, frame<float>&) override
    {
        const auto& plan = d_tags.require(in, "start the chain with a frame_encoder");
        require_length(in, plan.coded_bits());
        d_on_air = !plan.known();
        const int iterations = d_on_air ? decode_burst(in, plan) : decode_frame(in, plan);
        if (d_frames_ok == 0 && read_quality(in, plan, d_symbols) &&
            should_decode(plan, d_symbols) && ++d_unexplained == unexplained_failures)
            blame_wiring();
        message_port_pub(d_stats_port, make_dict({{"frames", pmt::from_uint64(++d_frames)},
                                                  {"frames_ok", pmt::from_uint64(d_frames_ok)},
                                                  {"iterations", pmt::from_long(iterations)}}));
    }

    int decode_frame(const frame<float>& in, const kernel::frame_plan& plan)
    {
        using kernel::piece_header;
        auto& codec = d_delivery.decoder.codec().codec_for(plan);
        d_payload.resize(codec.payload_bytes());
        const auto [crc_ok, iterations] = codec.decode(in.items.data(), d_payload.data());
        const auto header = crc_ok ? piece_header::read(d_payload) : std::nullopt;
        // The header counts frames only modulo 16. The tag also shows longer gaps in the stream.
        if (const auto number = in.find(frame_number_key); pmt::is_uint64(number))
            if (std::exchange(d_next_number, pmt::to_uint64(number) + 1) != pmt::to_uint64(number))
                d_pieces.abandon();
        if (!header || header->sequence != d_next_sequence)
            d_pieces.abandon();
        if (!header)
            return iterations;
        d_next_sequence = (header->sequence + 1) % piece_header::sequence_period;
        if (auto pdu = d_pieces.add(header->part, header->version == piece_header::checked_version))
            d_delivery.ports.publish_pdu(pmt::make_dict(), *pdu);
        ++d_frames_ok;
        return iterations;
    }

    int decode_burst(const frame<float>& in, const kernel::frame_plan& plan)
    {
        kernel::received_frame next;
        next.plan = d_tags.last();
        next.format = plan.format();
        next.llr = in.items;
        if (const auto values = in.find(equalized_key);
            !pmt::is_null(values) && read_quality(in, plan, next.equalized))
            next.equalized.values = items_of<gr_complex>(values, "equalized", plan.symbols());
        d_delivery.add(std::move(next), require_tag(in, header_key), in.find(burst_key),
                       in.find(frame_config_key));
        d_frames_ok = d_delivery.counts().frames_ok;
        return d_delivery.decoder.iterations();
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
    plan_tags d_tags;
    frame_delivery d_delivery;
    kernel::soft_symbols d_symbols;
    std::vector<uint8_t> d_payload;
    kernel::pdu_joiner d_pieces;
    unsigned d_next_sequence = 0;
    uint64_t d_next_number = 0, d_unexplained = 0;
    bool d_on_air = false;
    std::atomic<uint64_t> d_frames = 0, d_frames_ok = 0;
};

} // namespace

frame_decoder::sptr make_frame_decoder(int max_iterations, double view_interval_seconds,
                                       int retries)
{
    if (max_iterations < 1)
        throw std::invalid_argument("the decoder needs at least one iteration");
    return gnuradio::make_block_sptr<frame_decoder_impl>(max_iterations, view_interval_seconds,
                                                         retries);
}

frame_decoder::sptr frame_decoder::make(int max_iterations, double view_interval_seconds)
{
    return make_frame_decoder(max_iterations, view_interval_seconds, 0);
}

} // namespace gr::otfsftn
