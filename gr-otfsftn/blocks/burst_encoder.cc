// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/burst_encoder.h>

#include "blocks/common/frame_stream.h"
#include "blocks/common/pdu_queue.h"

#include <gnuradio/io_signature.h>

#include <cmath>

namespace gr::otfsftn
{
namespace
{

constexpr size_t waiting_requests = 64;
constexpr size_t largest_request = 1 << 17;

class burst_encoder_impl : public burst_encoder
{
public:
    burst_encoder_impl(std::shared_ptr<kernel::burst_sender> sender, double sample_rate,
                       pdu_source source)
        : burst_encoder("burst_encoder", io_signature::make(0, 0, 0),
                        io_signature::make(1, 1, sizeof(gr_complex))),
          d_sender(std::move(sender)), d_burst_seconds(d_sender->burst_samples() / sample_rate),
          d_source(std::move(source))
    {
        for (const bool reciprocal : {false, true}) {
            const auto port = pmt::intern(reciprocal ? "reciprocity" : "feedback");
            message_port_register_in(port);
            set_msg_handler(port, [this, reciprocal](const pmt::pmt_t& message) {
                // What is no request goes on as an empty one, to be counted with other faults.
                const auto data = pmt::is_pair(message) ? pmt::cdr(message) : message;
                const bool valid = pmt::is_u8vector(data) && pmt::length(data) <= largest_request;
                d_requests->post(
                    {valid ? pmt::u8vector_elements(data) : std::vector<uint8_t>(), reciprocal});
            });
        }
    }

    bool send(std::vector<uint8_t> bytes, double timeout_seconds) override
    {
        if (bytes.size() > kernel::max_pdu_bytes)
            throw std::invalid_argument("the PDU is above the limit of 16 MiB");
        return d_pdus.send({pmt::make_dict(), std::move(bytes)}, timeout_seconds);
    }
    void close() override { d_pdus.close(); }
    uint64_t dropped() const override { return d_pdus.dropped(); }
    std::shared_ptr<request_box> requests() const override { return d_requests; }

    bool start() override
    {
        d_exhausted = false;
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
        tag_time(burst);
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
        while (auto next = d_pdus.pop()) {
            if (next->bytes.size() > kernel::max_pdu_bytes) {
                d_pdus.drop("it is above the limit of 16 MiB");
            } else if (!read_time(pmt::dict_ref(next->metadata, d_time_key, pmt::PMT_NIL))) {
                d_pdus.drop("its tx_time is not a tuple of whole seconds and a fraction");
            } else {
                d_sender->load(std::move(next->bytes));
                return true;
            }
        }
        return false;
    }

    bool read_time(const pmt::pmt_t& time)
    {
        d_time.reset();
        if (!pmt::is_tuple(time) || pmt::length(time) != 2)
            return pmt::is_null(time);
        const auto seconds = pmt::tuple_ref(time, 0), fraction = pmt::tuple_ref(time, 1);
        const bool whole =
            pmt::is_uint64(seconds) || (pmt::is_integer(seconds) && pmt::to_long(seconds) >= 0);
        if (whole && pmt::is_real(fraction) && pmt::to_double(fraction) >= 0 &&
            pmt::to_double(fraction) < 1e9)
            d_time.emplace(pmt::to_uint64(seconds), pmt::to_double(fraction));
        return d_time.has_value();
    }

    void tag_time(frame<gr_complex>& burst)
    {
        if (!d_time)
            return;
        auto& [seconds, fraction] = *d_time;
        seconds += static_cast<uint64_t>(fraction);
        fraction -= std::floor(fraction);
        burst.set(d_time_key,
                  pmt::make_tuple(pmt::from_uint64(seconds), pmt::from_double(fraction)));
        fraction += d_burst_seconds;
    }

    const std::shared_ptr<kernel::burst_sender> d_sender;
    const double d_burst_seconds;
    const pdu_source d_source;
    const pmt::pmt_t d_time_key = pmt::intern("tx_time");
    const std::shared_ptr<request_box> d_requests = std::make_shared<request_box>(waiting_requests);
    pdu_queue d_pdus{*this, "pdus"};
    frame_writer<gr_complex> d_writer;
    bool d_exhausted = false; ///< the source has ended
    std::optional<std::pair<uint64_t, double>> d_time;
};

} // namespace

burst_encoder::sptr burst_encoder::make(std::shared_ptr<kernel::burst_sender> sender,
                                        double sample_rate, pdu_source source)
{
    if (!sender || !(sample_rate > 0))
        throw std::invalid_argument("a burst encoder needs a sender and a positive sample rate");
    return gnuradio::make_block_sptr<burst_encoder_impl>(std::move(sender), sample_rate,
                                                         std::move(source));
}

} // namespace gr::otfsftn
