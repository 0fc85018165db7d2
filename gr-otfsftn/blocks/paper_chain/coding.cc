// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/coding.h>

#include "blocks/common/frame_block.h"
#include "blocks/common/pdu_queue.h"
#include "blocks/paper_chain/plan_tag.h"

namespace gr::otfsftn
{
namespace
{

/// The three bytes before a frame's piece of a PDU. The first holds the format version (2 bits),
/// `first`, `last` and the frame number modulo 16; the others hold the size, high byte first.
struct piece_header {
    static constexpr size_t bytes = 3;
    static constexpr unsigned current_version = 1;
    static constexpr unsigned sequence_period = 16;

    unsigned version;
    bool first;
    bool last;
    unsigned sequence;
    size_t size;

    void write(uint8_t* out) const
    {
        out[0] = version << 6 | first << 5 | last << 4 | sequence;
        out[1] = size >> 8;
        out[2] = size;
    }

    static piece_header read(const uint8_t* in)
    {
        return {in[0] / 64u, bool(in[0] & 32), bool(in[0] & 16), in[0] % sequence_period,
                size_t(in[1] << 8 | in[2])};
    }
};

size_t nonzero_capacity(const plan& plan)
{
    if (const size_t bytes = frame_encoder::capacity(plan))
        return bytes;
    throw std::invalid_argument("a frame of " + std::to_string(coded_bits(plan)) +
                                " coded bits is too small to carry a byte");
}

/// The codec of the latest plan, rebuilt only when the code changes.
class codec_cache
{
public:
    explicit codec_cache(int max_iterations = 1) : d_max_iterations(max_iterations) {}

    kernel::frame_codec& get(const plan& plan)
    {
        const std::tuple code(coded_bits(plan), plan.rate.numerator, plan.rate.denominator);
        if (!d_codec || code != d_code)
            d_codec.emplace(std::get<0>(code), plan.rate, d_max_iterations);
        d_code = code;
        return *d_codec;
    }

private:
    int d_max_iterations;
    std::tuple<size_t, int, int> d_code;
    std::optional<kernel::frame_codec> d_codec;
};

class frame_encoder_impl final : public frame_encoder
{
public:
    explicit frame_encoder_impl(plan_source plans)
        : frame_encoder("frame_encoder", io_signature::make(0, 0, 0),
                        io_signature::make(1, 1, sizeof(uint8_t)))
    {
        set_plans(std::move(plans));
        // The scheduler keeps a buffer's length of old tags, and each may hold a large design.
        set_max_output_buffer(16384);
    }

    void set_plans(plan_source plans) override
    {
        // A plan that cannot be made or carries nothing fails here, in the caller's thread.
        if (plans)
            nonzero_capacity(*plans(d_frames));
        std::atomic_store(&d_plans, std::make_shared<const plan_source>(std::move(plans)));
    }

    bool send(std::vector<uint8_t> bytes, plan_sptr plan, double timeout_seconds) override
    {
        if (plan)
            nonzero_capacity(*plan);
        return d_queue.send({make_dict({{"plan", pmt::make_any(plan)}}), std::move(bytes)},
                            timeout_seconds);
    }

    void close() override { d_queue.close(); }
    uint64_t frames() const override { return d_frames; }
    uint64_t dropped() const override { return d_queue.dropped(); }

private:
    int guarded_work(const void*, size_t, void* out, size_t space) override
    {
        if (d_writer.idle() && (d_pdu || (d_pdu = d_queue.pop())))
            encode_piece(d_writer.next());
        return d_writer.write(*this, static_cast<uint8_t*>(out), 0, space);
    }

    plan_sptr next_plan() const
    {
        if (auto own = to_plan(pmt::dict_ref(d_pdu->metadata, plan_key, pmt::PMT_NIL)))
            return own;
        const auto plans = std::atomic_load(&d_plans);
        if (!*plans)
            throw std::invalid_argument("a PDU came without a plan, and the block has none");
        return (*plans)(d_frames);
    }

    void encode_piece(frame<uint8_t>& out)
    {
        const auto plan = next_plan();
        const size_t left = d_pdu->bytes.size() - d_sent;
        const size_t size = std::min(left, nonzero_capacity(*plan));
        const piece_header header{piece_header::current_version, d_sent == 0, size == left,
                                  unsigned(d_frames % piece_header::sequence_period), size};
        auto& codec = d_codecs.get(*plan);
        d_payload.assign(codec.payload_bytes(), 0);
        header.write(d_payload.data());
        std::copy_n(d_pdu->bytes.data() + d_sent, size, &d_payload[piece_header::bytes]);
        out.items.resize(codec.coded_bits());
        codec.encode(d_payload.data(), out.items.data());
        attach_plan(out, plan);
        out.set(frame_number_key, pmt::from_uint64(d_frames++));

        d_sent = header.last ? 0 : d_sent + size;
        if (header.last)
            d_pdu.reset();
    }

    pdu_queue d_queue{*this, "pdus"};
    std::shared_ptr<const plan_source> d_plans; ///< shared with set_plans()
    std::optional<pdu> d_pdu;
    size_t d_sent = 0; ///< bytes of d_pdu
    std::atomic<uint64_t> d_frames = 0;
    codec_cache d_codecs;
    std::vector<uint8_t> d_payload;
    frame_writer<uint8_t> d_writer;
};

class qam_mapper_impl final : public frame_block<qam_mapper, uint8_t, gr_complex>
{
public:
    explicit qam_mapper_impl(bool tag_symbols)
        : frame_block("qam_mapper"), d_tag_symbols(tag_symbols)
    {
    }

private:
    void process(const frame<uint8_t>& in, frame<gr_complex>& out) override
    {
        const auto& plan = plan_of(in);
        require_length(in, coded_bits(plan));
        out.items.resize(plan.bits.size());
        kernel::qam_map(in.items.data(), plan.bits.data(), plan.bits.size(), out.items.data());
        if (d_tag_symbols)
            out.set(sent_symbols_key, pmt::init_c32vector(out.items.size(), out.items));
    }

    const bool d_tag_symbols;
};

class frame_decoder_impl final : public frame_block<frame_decoder, float>
{
public:
    explicit frame_decoder_impl(int max_iterations)
        : frame_block("frame_decoder", output_stream::none), d_codecs(max_iterations)
    {
        if (max_iterations < 1)
            throw std::invalid_argument("the decoder needs at least one iteration");
        message_port_register_out(d_pdu_port);
        message_port_register_out(d_stats_port);
    }

    uint64_t frames() const override { return d_frames; }
    uint64_t frames_ok() const override { return d_frames_ok; }

private:
    void process(const frame<float>& in, frame<float>&) override
    {
        const auto& plan = plan_of(in);
        const size_t capacity = nonzero_capacity(plan);
        auto& codec = d_codecs.get(plan);
        require_length(in, codec.coded_bits());
        d_payload.resize(codec.payload_bytes());
        const auto [crc_ok, iterations] = codec.decode(in.items.data(), d_payload.data());
        const auto header = piece_header::read(d_payload.data());
        // The header counts frames only modulo 16; the tag also shows longer gaps in the stream.
        if (const auto number = in.find(frame_number_key); pmt::is_uint64(number)) {
            if (pmt::to_uint64(number) != d_next_number)
                d_next_sequence.reset();
            d_next_number = pmt::to_uint64(number) + 1;
        }
        if (crc_ok && header.version == piece_header::current_version && header.size <= capacity) {
            ++d_frames_ok;
            join(header);
        } else {
            d_next_sequence.reset();
        }
        message_port_pub(d_stats_port, make_dict({{"frames", pmt::from_uint64(++d_frames)},
                                                  {"frames_ok", pmt::from_uint64(d_frames_ok)},
                                                  {"iterations", pmt::from_long(iterations)}}));
    }

    void join(const piece_header& header)
    {
        const bool follows = d_next_sequence == header.sequence;
        d_next_sequence.reset();
        if (header.first)
            d_pdu.clear();
        else if (!follows)
            return;
        const uint8_t* piece = &d_payload[piece_header::bytes];
        d_pdu.insert(d_pdu.end(), piece, piece + header.size);
        if (header.last)
            message_port_pub(d_pdu_port,
                             pmt::cons(pmt::make_dict(), pmt::init_u8vector(d_pdu.size(), d_pdu)));
        else
            d_next_sequence = (header.sequence + 1) % piece_header::sequence_period;
    }

    const pmt::pmt_t d_pdu_port = pmt::intern("pdus");
    const pmt::pmt_t d_stats_port = pmt::intern("stats");
    codec_cache d_codecs;
    std::vector<uint8_t> d_payload;
    std::vector<uint8_t> d_pdu;
    std::optional<unsigned> d_next_sequence; ///< set while d_pdu is unbroken and unfinished
    uint64_t d_next_number = 0;
    std::atomic<uint64_t> d_frames = 0;
    std::atomic<uint64_t> d_frames_ok = 0;
};

} // namespace

size_t frame_encoder::capacity(const plan& plan)
{
    const size_t payload = kernel::frame_codec::capacity(coded_bits(plan), plan.rate);
    return payload - std::min(payload, piece_header::bytes);
}

frame_encoder::sptr frame_encoder::make(plan_source plans)
{
    return gnuradio::make_block_sptr<frame_encoder_impl>(std::move(plans));
}

qam_mapper::sptr qam_mapper::make(bool tag_symbols)
{
    return gnuradio::make_block_sptr<qam_mapper_impl>(tag_symbols);
}

frame_decoder::sptr frame_decoder::make(int max_iterations)
{
    return gnuradio::make_block_sptr<frame_decoder_impl>(max_iterations);
}

} // namespace gr::otfsftn
