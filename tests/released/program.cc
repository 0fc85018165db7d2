// SPDX-License-Identifier: GPL-3.0-or-later
// A program written against version 0.1.0, with every header path of that version. It must go on
// building as it is. qa_released.py builds and runs it.
#include <gnuradio/otfsftn/burst_decoder.h>
#include <gnuradio/otfsftn/burst_encoder.h>
#include <gnuradio/otfsftn/burst_synchronizer.h>
#include <gnuradio/otfsftn/coding.h>
#include <gnuradio/otfsftn/dd_channel.h>
#include <gnuradio/otfsftn/error_meter.h>
#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/kernel/air_format.h>
#include <gnuradio/otfsftn/kernel/air_header.h>
#include <gnuradio/otfsftn/kernel/air_plan.h>
#include <gnuradio/otfsftn/kernel/air_pulse.h>
#include <gnuradio/otfsftn/kernel/burst_coding.h>
#include <gnuradio/otfsftn/kernel/burst_demodulator.h>
#include <gnuradio/otfsftn/kernel/burst_detector.h>
#include <gnuradio/otfsftn/kernel/burst_estimator.h>
#include <gnuradio/otfsftn/kernel/burst_modulator.h>
#include <gnuradio/otfsftn/kernel/burst_receiver.h>
#include <gnuradio/otfsftn/kernel/burst_sender.h>
#include <gnuradio/otfsftn/kernel/channel.h>
#include <gnuradio/otfsftn/kernel/crc.h>
#include <gnuradio/otfsftn/kernel/fft.h>
#include <gnuradio/otfsftn/kernel/frame_codec.h>
#include <gnuradio/otfsftn/kernel/framer.h>
#include <gnuradio/otfsftn/kernel/instruction_set.h>
#include <gnuradio/otfsftn/kernel/interleaver.h>
#include <gnuradio/otfsftn/kernel/ldpc.h>
#include <gnuradio/otfsftn/kernel/mailbox.h>
#include <gnuradio/otfsftn/kernel/mode_basis.h>
#include <gnuradio/otfsftn/kernel/noise.h>
#include <gnuradio/otfsftn/kernel/plan_request.h>
#include <gnuradio/otfsftn/kernel/pulse_filter.h>
#include <gnuradio/otfsftn/kernel/qam.h>
#include <gnuradio/otfsftn/kernel/segmented_code.h>
#include <gnuradio/otfsftn/kernel/tridiagonal.h>
#include <gnuradio/otfsftn/kernel/types.h>
#include <gnuradio/otfsftn/paper_chain.h>
#include <gnuradio/otfsftn/plan.h>
#include <gnuradio/otfsftn/radio_monitor.h>

#include <gnuradio/top_block.h>

#include <cstdio>

using namespace gr::otfsftn;
using namespace gr::otfsftn::kernel;
using bytes = std::vector<uint8_t>;

namespace
{

/// It takes several frames of either chain.
const bytes message = [] {
    bytes result(300);
    for (size_t i = 0; i < result.size(); ++i)
        result[i] = i * i;
    return result;
}();

void report(const char* way, bool arrived) { std::printf("%s %d\n", way, arrived); }

air_format_ptr make_format()
{
    std::vector<float> taps;
    for (double t = -8 + 1e-6; t < 8.1; t += 0.5)
        taps.push_back(std::sin(pi * t) / (pi * t) * std::cos(pi * t / 17) / std::sqrt(2));
    return std::make_shared<air_format>(64, 6, taps, 2, 2 * air_format::cell_size(8), 8);
}

bool through_sender_and_receiver(const air_plan_ptr& open_loop)
{
    burst_sender sender(open_loop, 24, std::nullopt);
    burst_detector detector(open_loop->format());
    burst_estimator estimator(open_loop->format());
    burst_receiver receiver(open_loop->format());
    std::vector<cfloat> samples(sender.burst_samples());
    reception heard;
    for (sender.load(message); !sender.idle();) {
        sender.send(samples.data());
        detector.push(samples.data(), samples.size());
        while (auto burst = detector.pop()) {
            estimator.estimate(*burst);
            heard = receiver.receive(*burst);
        }
    }
    return heard.pdu == message && receiver.counts().frames_ok == sender.bursts();
}

bool through_modulator_and_demodulator(const air_plan& open_loop)
{
    burst_modulator modulator(open_loop.format(), burst_modulator::min_lead_in, 15.0);
    burst_detector detector(modulator.format());
    burst_demodulator demodulator(modulator.format());
    air_header header;
    header.length = 20;
    std::vector<cfloat> samples(modulator.samples());
    modulator.modulate(header, open_loop, message.data(), samples.data());
    detector.push(samples.data(), samples.size());
    burst_report heard = demodulator.demodulate(detector.pop().value());
    heard.header.whiten(heard.payload);
    return heard.status == burst_status::ok && heard.payload == bytes(&message[0], &message[20]);
}

bool through_coding(const air_plan& open_loop)
{
    const framer checked(open_loop.payload_bytes() - framer::crc_bytes);
    bytes frame(checked.frame_bytes()), decoded(frame.size()), payload(checked.payload_bytes());
    checked.wrap(message.data(), frame.data());
    burst_coding coding;
    const auto sent = coding.encode_payload(open_loop, frame.data());
    const soft_symbols heard{sent, std::vector(sent.size(), 1.0f), std::vector(sent.size(), 0.1f)};
    return coding.decode_payload(open_loop, heard, decoded.data()) &&
           checked.unwrap(decoded.data(), payload.data()) &&
           std::equal(payload.begin(), payload.end(), message.begin());
}

class pdu_store : public gr::block
{
public:
    pdu_store()
        : gr::block("pdu_store", gr::io_signature::make(0, 0, 0), gr::io_signature::make(0, 0, 0))
    {
        message_port_register_in(pmt::mp("pdus"));
        set_msg_handler(pmt::mp("pdus"), [this](const pmt::pmt_t& pdu) { keep(pdu); });
    }

    bool stop() override
    {
        while (const auto pdu = delete_head_nowait(pmt::mp("pdus")))
            keep(pdu);
        return true;
    }

    std::vector<bytes> pdus;

private:
    void keep(const pmt::pmt_t& pdu) { pdus.push_back(pmt::u8vector_elements(pmt::cdr(pdu))); }
};

bool delivers(const std::vector<gr::basic_block_sptr>& chain)
{
    const auto graph = gr::make_top_block("released");
    const auto store = gnuradio::make_block_sptr<pdu_store>();
    for (size_t k = 1; k < chain.size(); ++k)
        graph->connect(chain[k - 1], 0, chain[k], 0);
    graph->msg_connect(chain.back(), "pdus", store, "pdus");
    graph->run();
    return store->pdus == std::vector<bytes>{message};
}

bool through_the_burst_blocks(const air_plan_ptr& open_loop)
{
    const burst_encoder::sptr encoder =
        burst_encoder::make(std::make_shared<burst_sender>(open_loop, 24, 15.0), 2e6);
    encoder->send(message, 1);
    encoder->close();
    const auto receiver = std::make_shared<burst_receiver>(open_loop->format());
    return delivers({encoder, burst_synchronizer::make(open_loop->format()),
                     burst_decoder::make(receiver, 1e6, 0.1)});
}

/// The plan comes from a source at both ends, or else with the PDU.
bool through_the_five_blocks(bool from_sources)
{
    constexpr size_t n = 256;
    const frame_shape shape{n, 4, 2, {0.5f, std::sqrt(0.75f)}};
    const std::vector<float> ones(n, 1);
    const auto basis = make_fourier_basis(std::vector<cfloat>(n, 1));
    const plan_sptr flat = std::make_shared<plan>(
        plan{shape, false, basis, ones, ones, bytes(n, 4), {1, 2}, 0.01f, 1234});
    const plan_source plans = from_sources ? [=](uint64_t) { return flat; } : plan_source();
    const frame_encoder::sptr encoder = frame_encoder::make(plans);
    encoder->send(message, from_sources ? nullptr : flat, 1);
    encoder->close();
    return frame_encoder::capacity(*flat) == 57 &&
           delivers({encoder, qam_mapper::make(), isfft_precoder::make(),
                     ftn_pulse_shaper::make(shape), matched_filter::make(shape, plans),
                     evd_equalizer::make(), llr_demapper::make(), frame_decoder::make()});
}

} // namespace

int main()
{
    const air_plan_ptr open_loop = std::make_shared<air_plan>(make_format(), 2, 5);
    report("sender", through_sender_and_receiver(open_loop));
    report("modulator", through_modulator_and_demodulator(*open_loop));
    report("coding", through_coding(*open_loop));
    report("burst_blocks", through_the_burst_blocks(open_loop));
    report("plan_sources", through_the_five_blocks(true));
    report("plan_with_pdu", through_the_five_blocks(false));
}
