// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/fused_transmitter.h>

#include "blocks/common/burst_clock.h"
#include "blocks/common/burst_source.h"

#include <gnuradio/io_signature.h>

#include <algorithm>

namespace gr::otfsftn
{
namespace
{

/// Zeros go out this many at a time, so that a new PDU does not wait behind many.
constexpr size_t idle_chunk = 2048, least_idle = 2;
/// The zeros that end a continuous stream: as many as the largest buffer of a sink, HackRF's.
constexpr size_t closing_zeros = 1 << 17;

class fused_transmitter_impl : public fused_transmitter
{
public:
    fused_transmitter_impl(std::shared_ptr<kernel::transmitter> sender, double sample_rate,
                           pdu_source source, options chosen)
        : fused_transmitter("fused_transmitter",
                            io_signature::make(chosen.stream, chosen.stream, chosen.stream),
                            io_signature::make(1, 1, sizeof(gr_complex))),
          d_sender(std::move(sender)), d_sample_rate(sample_rate), d_source(std::move(source)),
          d_options(chosen), d_clock(chosen.continuous ? 0 : chosen.flush)
    {
        d_sender->set_sample_rate(sample_rate);
        d_sender->set_unbroken(chosen.continuous);
        set_tag_propagation_policy(TPP_DONT);
    }

    void forecast(int, gr_vector_int& required) override
    {
        if (d_options.stream)
            required[0] = d_writer.idle() && d_sender->idle() && !has_duties(0);
    }

    bool send(std::vector<uint8_t> bytes, double timeout_seconds) override
    {
        return d_pdus.send({pmt::make_dict(), std::move(bytes)}, timeout_seconds);
    }
    void close() override { d_pdus.close(); }
    uint64_t dropped() const override { return d_pdus.dropped(); }
    std::shared_ptr<request_box> requests() const override { return d_ports.requests; }

    bool start() override
    {
        guarded_block::start();
        d_exhausted &= was_unlocked();
        d_zeros_left = closing_zeros;
        d_clock.start(*this);
        d_pdus.start(was_unlocked());
        return true;
    }

    bool stop() override
    {
        d_pdus.stop();
        d_sender->pause();
        if (d_options.stream) {
            auto& input = *detail()->input(0);
            const thread::scoped_lock lock(*input.mutex());
            d_left_bytes = input.items_available() > 0;
        }
        return guarded_block::stop();
    }

private:
    void drop_partial_frames() override
    {
        d_clock.replace_cut_burst(*this, d_writer.next(), d_sample_rate);
        if (d_left_bytes)
            d_logger->warn("locking or stopping the flowgraph dropped the bytes that waited at the "
                           "input, so the byte stream has a gap");
    }

    int guarded_work(const void* in, size_t available, void* out, size_t space) override
    {
        auto* samples = static_cast<gr_complex*>(out);
        d_bytes = static_cast<const uint8_t*>(in);
        d_bytes_left = available;
        size_t produced = 0;
        while (true) {
            while (produced < space && (!d_writer.idle() || make_burst()))
                produced = d_writer.write(*this, samples, produced, space);
            if (produced > 0)
                d_clock.note_writing();
            if (produced > 0 || !has_duties(d_bytes_left))
                break;
            if (d_options.continuous) {
                // A frame that was designed ahead must leave at its very time.
                const size_t silence = std::clamp<uint64_t>(
                    d_sender->samples_to_deadline().value_or(idle_chunk), least_idle, idle_chunk);
                produced = std::fill_n(samples, std::min(space, silence), 0) - samples;
                d_sender->advance_to(d_sender->position() + produced);
                if (is_ending(d_bytes_left))
                    d_zeros_left -= std::min(d_zeros_left, produced);
                break;
            }
            if (d_clock.is_flush_due(is_ending(d_bytes_left))) {
                d_clock.flush(d_writer.next(), d_sample_rate);
                d_sender->advance_to(d_sender->position() + d_options.flush);
            } else {
                d_bursts.pause();
            }
            // Without an input, returning nothing would end the stream once its sender is done.
            if (d_options.stream && d_writer.idle())
                break;
        }
        consume_each(available - d_bytes_left);
        if (produced == 0 && d_exhausted)
            return WORK_DONE;
        return produced;
    }

    /// Whether no more data will come, once so many bytes are all that the input has left.
    bool is_ending(size_t bytes)
    {
        return !d_bursts.is_waiting() && (d_options.stream ? input_ends_after(*this, bytes)
                                                           : d_exhausted || d_pdus.is_closed());
    }

    /// Whether the block has something to do though there is no burst to send.
    bool has_duties(size_t bytes)
    {
        if (d_options.continuous)
            return d_zeros_left > 0;
        return d_bursts.is_waiting() || d_clock.owes_flush(is_ending(bytes));
    }

    bool make_burst()
    {
        if (d_pause > 0) {
            d_clock.continue_pause(d_pause, d_writer.reuse(), d_sample_rate);
            return true;
        }
        bool is_first = true;
        const auto from_stream = [&](size_t capacity) -> std::optional<std::vector<uint8_t>> {
            // A part of a frame waits for the next burst, by when the rest may have come.
            const size_t count = std::min(capacity, d_bytes_left);
            if (count < (std::exchange(is_first, false) ? 1 : capacity))
                return std::nullopt;
            d_bytes_left -= count;
            d_bytes += count;
            return std::vector(d_bytes - count, d_bytes);
        };
        const auto from_function = [&](size_t capacity) {
            auto bytes = d_exhausted ? std::nullopt : d_source(capacity);
            d_exhausted = !bytes;
            return bytes;
        };
        const auto next = d_options.stream ? d_bursts.next(from_stream)
                          : d_source       ? d_bursts.next(from_function)
                                           : d_bursts.next();
        if (next.frames.empty())
            return false;
        auto& burst = d_writer.reuse();
        d_sender->modulate(next, burst.items);
        burst.items.resize(burst.items.size() - (d_pause = next.pause));
        if (!pmt::is_null(next.time))
            burst.set(time_key, next.time);
        d_clock.stamp(burst, d_sample_rate);
        return true;
    }

    const std::shared_ptr<kernel::transmitter> d_sender;
    const double d_sample_rate;
    const pdu_source d_source;
    const options d_options;
    request_ports d_ports{*this, d_sender};
    pdu_queue d_pdus{*this, "pdus"};
    burst_source d_bursts{d_pdus, d_ports, d_sender, d_options.gather};
    frame_writer<gr_complex> d_writer;
    burst_clock d_clock;
    bool d_exhausted = false; ///< the source has ended
    size_t d_zeros_left = closing_zeros;
    uint64_t d_pause = 0;             ///< the zeros that the last burst is still owed
    const uint8_t* d_bytes = nullptr; ///< of the input stream, within work
    size_t d_bytes_left = 0;
    bool d_left_bytes = false; ///< in the input, as the last run stopped
};

} // namespace

fused_transmitter::sptr fused_transmitter::make(std::shared_ptr<kernel::transmitter> sender,
                                                double sample_rate, pdu_source source)
{
    return make(std::move(sender), sample_rate, std::move(source),
                {false, false, false, burst_clock::default_flush});
}

fused_transmitter::sptr fused_transmitter::make(std::shared_ptr<kernel::transmitter> sender,
                                                double sample_rate, pdu_source source,
                                                options chosen)
{
    if (!sender || !(sample_rate > 0))
        throw std::invalid_argument("the block needs a transmitter and a positive sample rate");
    if (source && chosen.stream)
        throw std::invalid_argument("give the transmitter a source or a stream, not both");
    return gnuradio::make_block_sptr<fused_transmitter_impl>(std::move(sender), sample_rate,
                                                             std::move(source), chosen);
}

} // namespace gr::otfsftn
