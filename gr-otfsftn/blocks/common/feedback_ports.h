// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/interruption.h"
#include "blocks/common/wiring.h"
#include "blocks/tags/plain.h"
#include "kernels/link/acknowledgement.h"

#include <gnuradio/otfsftn/fused_transmitter.h>
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

#include <thread>

namespace gr::otfsftn
{

inline const pmt::pmt_t feedback_port = pmt::intern("feedback");

using request_box = fused_transmitter::request_box;
using reception_box = kernel::mailbox<kernel::reception>;
using feedback_box = kernel::mailbox<std::vector<uint8_t>>;

/// The bytes of a plan request in a message. What is no request gives none, which will not parse.
inline std::vector<uint8_t> request_bytes(const pmt::pmt_t& message)
{
    constexpr size_t largest = 1 << 17;
    const auto data = pmt::is_pair(message) ? pmt::cdr(message) : message;
    const bool valid = pmt::is_u8vector(data) && pmt::length(data) <= largest;
    return valid ? pmt::u8vector_elements(data) : std::vector<uint8_t>();
}

/// Gives a block the ports `feedback` and `reciprocity`, whose requests wait for another thread.
/// Acknowledgements go straight to the scheduler, if there is one, and so does all on `control`.
class request_ports
{
public:
    request_ports(gr::block& owner, std::shared_ptr<kernel::frame_scheduler> scheduler)
        : d_owner(owner), d_scheduler(std::move(scheduler))
    {
        for (const auto& port : {feedback_port, pmt::intern("reciprocity"), d_control_port}) {
            owner.message_port_register_in(port);
            owner.set_msg_handler(port,
                                  [this, port](const pmt::pmt_t& message) { take(port, message); });
        }
    }

    const std::shared_ptr<request_box> requests = std::make_shared<request_box>(64);

    /// For a block that stays in its work, where no handler is called.
    void poll()
    {
        for (const auto& port : {feedback_port, d_control_port})
            while (const auto message = d_owner.delete_head_nowait(port))
                take(port, message);
    }

private:
    void take(const pmt::pmt_t& port, const pmt::pmt_t& message)
    {
        auto bytes = request_bytes(message);
        if (port == d_control_port)
            return send_control(std::move(bytes));
        const bool reciprocal = port != feedback_port;
        // This end's own receiver acknowledges the far end's frames, not these.
        if (reciprocal ? kernel::acknowledgement::is_marked(bytes)
                       : d_scheduler && d_scheduler->acknowledge(bytes))
            return;
        requests->post({std::move(bytes), reciprocal});
    }

    void send_control(std::vector<uint8_t> message)
    try {
        if (!d_scheduler)
            throw std::invalid_argument("control needs AirPlans");
        d_scheduler->send_control(std::move(message));
    } catch (const std::invalid_argument& error) {
        if (is_worth_logging(++d_refused))
            gr::logger(d_owner.name())
                .warn("dropped a message on the port control ({:d} so far): {:s}", d_refused,
                      error.what());
    }

    const pmt::pmt_t d_control_port = pmt::intern("control");
    gr::block& d_owner;
    const std::shared_ptr<kernel::frame_scheduler> d_scheduler;
    uint64_t d_refused = 0;
};

/// A block's side of the thread that chooses plans: receptions go to it, and requests come back to
/// leave on the port `feedback`.
class chooser_link
{
public:
    explicit chooser_link(gr::block& owner) : d_owner(owner)
    {
        owner.message_port_register_out(feedback_port);
    }

    const std::shared_ptr<reception_box> receptions = std::make_shared<reception_box>(256);
    /// All that send() is given, for a thread that passes it on to another program.
    const std::shared_ptr<feedback_box> sent = std::make_shared<feedback_box>(256);

    /// Waking the thread costs more than planning, so it gets a few at a time unless one is urgent.
    void report(kernel::reception heard)
    {
        const bool is_urgent = heard.announcement || !heard.paths.empty() ||
                               !heard.report.has_header() ||
                               (heard.report.header.epoch && heard.report.header.ends_burst());
        const size_t batch = is_urgent ? 1 : heard.report.header.ends_burst() ? 4 : 64;
        receptions->post(std::move(heard), batch);
    }

    /// For the chooser: it has answered so many more receptions.
    void note_answered(size_t count) { d_answered += count; }

    /// An unpaced sender fills every queue, and its plans would be as old as those are long. So
    /// this waits while too many frames are unanswered, with the coming() ones not yet reported.
    void wait_for_answers(const std::function<uint64_t()>& coming) const
    {
        // With the buffers upstream, plans are then about 20 ms of the default frame old.
        constexpr uint64_t most_unanswered = 16;
        constexpr std::chrono::seconds patience{1};
        const auto give_up_at = std::chrono::steady_clock::now() + patience;
        const auto unanswered = [&] {
            const uint64_t early = coming(), gone = d_answered + receptions->dropped();
            return early + receptions->posted() - gone;
        };
        while (unanswered() > most_unanswered && std::chrono::steady_clock::now() < give_up_at) {
            leave_work_if_interrupted();
            std::this_thread::sleep_for(std::chrono::microseconds(200));
        }
    }

    /// Starting or unlocking a flowgraph rewrites the subscribers without a lock. It does so only
    /// while the block is stopped, and a request is then dropped.
    void send(const std::vector<uint8_t>& request)
    {
        sent->post(request);
        const std::lock_guard lock(d_mutex);
        if (d_running)
            d_owner.message_port_pub(feedback_port, bytes_pdu(pmt::make_dict(), request));
    }

    void set_running(bool running)
    {
        const std::lock_guard lock(d_mutex);
        d_running = running;
    }

private:
    gr::block& d_owner;
    std::mutex d_mutex;
    bool d_running = false;
    std::atomic<uint64_t> d_answered = 0;
};

} // namespace gr::otfsftn
