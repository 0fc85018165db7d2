// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/fused_transmitter.h>

#include "blocks/common/burst_clock.h"
#include "blocks/common/feedback_ports.h"
#include "blocks/common/pdu_queue.h"

#include <gnuradio/io_signature.h>

namespace gr::otfsftn
{
namespace
{

class fused_transmitter_impl : public fused_transmitter
{
public:
    fused_transmitter_impl(std::shared_ptr<kernel::transmitter> sender, double sample_rate,
                           pdu_source source)
        : fused_transmitter("fused_transmitter", io_signature::make(0, 0, 0),
                            io_signature::make(1, 1, sizeof(gr_complex))),
          d_sender(std::move(sender)), d_burst_seconds(d_sender->burst_samples() / sample_rate),
          d_source(std::move(source))
    {
    }

    bool send(std::vector<uint8_t> bytes, double timeout_seconds) override
    {
        return d_pdus.send({pmt::make_dict(), std::move(bytes)}, timeout_seconds);
    }
    void close() override { d_pdus.close(); }
    uint64_t dropped() const override { return d_pdus.dropped(); }
    std::shared_ptr<request_box> requests() const override { return d_requests; }

    bool start() override
    {
        d_exhausted = false;
        d_pdus.start();
        return true;
    }

    bool stop() override
    {
        d_pdus.stop();
        return true;
    }

private:
    int guarded_work(const void*, size_t, void* out, size_t space) override
    {
        size_t produced = 0;
        while (produced < space && (!d_writer.idle() || make_burst()))
            produced = d_writer.write(*this, static_cast<gr_complex*>(out), produced, space);
        if (produced == 0 && d_exhausted)
            return WORK_DONE;
        return produced;
    }

    bool make_burst()
    {
        if (d_sender->idle() && !load())
            return false;
        auto& burst = d_writer.next();
        burst.items.resize(d_sender->burst_samples());
        d_sender->send(burst.items.data());
        d_clock.stamp(burst, d_burst_seconds);
        return true;
    }

    bool load()
    {
        if (d_source) {
            auto bytes = d_exhausted ? std::nullopt : d_source(d_sender->capacity());
            d_exhausted = !bytes;
            if (bytes)
                d_sender->load(std::move(*bytes));
            return !d_exhausted;
        }
        auto next = d_pdus.pop_timed();
        if (next) {
            d_clock.set(find_entry(next->metadata, "tx_time"));
            d_sender->load(std::move(next->bytes));
        }
        return next.has_value();
    }

    const std::shared_ptr<kernel::transmitter> d_sender;
    const double d_burst_seconds;
    const pdu_source d_source;
    const std::shared_ptr<request_box> d_requests = listen_for_requests(*this);
    pdu_queue d_pdus{*this, "pdus"};
    frame_writer<gr_complex> d_writer;
    bool d_exhausted = false; ///< the source has ended
    burst_clock d_clock;
};

} // namespace

fused_transmitter::sptr fused_transmitter::make(std::shared_ptr<kernel::transmitter> sender,
                                                double sample_rate, pdu_source source)
{
    if (!sender || !(sample_rate > 0))
        throw std::invalid_argument("the block needs a transmitter and a positive sample rate");
    return gnuradio::make_block_sptr<fused_transmitter_impl>(std::move(sender), sample_rate,
                                                             std::move(source));
}

} // namespace gr::otfsftn
