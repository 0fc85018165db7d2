// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/common/pdu_queue.h"

#include "blocks/common/burst_clock.h"
#include "blocks/common/wiring.h"

namespace gr::otfsftn
{
namespace
{

/// Enough to keep the block busy while a sender wakes up. More would only add latency.
constexpr size_t send_depth = 8;

} // namespace

pdu_queue::pdu_queue(gr::block& owner, const std::string& port, size_t max_pdus, size_t max_bytes)
    : d_owner(owner), d_port(pmt::intern(port)), d_max_pdus(max_pdus), d_max_bytes(max_bytes),
      d_logger(owner.name())
{
    owner.message_port_register_in(d_port);
    owner.set_msg_handler(d_port, [this](const pmt::pmt_t& message) { receive(message); });
}

std::optional<pdu> pdu_queue::pop()
{
    // "Done" comes by another port and can overtake PDUs that the scheduler has yet to hand over.
    for (size_t left = d_max_pdus; left > 0; --left) {
        const auto message = d_owner.delete_head_nowait(d_port);
        if (!message)
            break;
        receive(message);
    }
    const std::lock_guard lock(d_mutex);
    if (d_waiting.empty())
        return std::nullopt;
    pdu first = std::move(d_waiting.front());
    d_waiting.pop_front();
    d_bytes -= first.bytes.size();
    d_popped.notify_all();
    return first;
}

std::optional<pdu> pdu_queue::pop_timed()
{
    while (auto next = pop()) {
        const auto time = pmt::dict_ref(next->metadata, time_key, pmt::PMT_NIL);
        if (pmt::is_null(time) || radio_time::from(time))
            return next;
        drop("its tx_time is not a tuple of whole seconds and a fraction");
    }
    return std::nullopt;
}

bool pdu_queue::send(pdu item, double timeout_seconds)
{
    if (item.bytes.size() > kernel::max_pdu_bytes)
        throw std::invalid_argument("the PDU is above the limit of 16 MiB");
    if (!(timeout_seconds >= 0))
        throw std::invalid_argument("the timeout must be zero or more seconds");
    const std::chrono::duration<double> timeout(std::min(timeout_seconds, 1e8));
    std::unique_lock lock(d_mutex);
    if (!d_popped.wait_for(lock, timeout, [&] { return d_closed || has_room(send_depth); }))
        return false;
    if (d_closed) {
        drop("it was sent after close()");
        return false;
    }
    push(std::move(item));
    if (d_running)
        d_owner._post(d_port, pmt::PMT_NIL); // wakes the scheduler
    return true;
}

bool pdu_queue::is_closed()
{
    const std::lock_guard lock(d_mutex);
    return d_closed || d_owner.finished() || !d_owner.empty_p(pmt::intern("system"));
}

void pdu_queue::stop()
{
    const std::lock_guard lock(d_mutex);
    d_running = false;
    d_ended = d_closed;
    if (d_closed) // its word may not have been read
        d_owner.delete_head_nowait(pmt::intern("system"));
}

void pdu_queue::start(bool was_unlocked)
{
    const std::lock_guard lock(d_mutex);
    d_running = true;
    if (std::exchange(d_ended, false) && !was_unlocked)
        d_closed = false;
    if (d_closed)
        post_done();
}

void pdu_queue::close()
{
    const std::lock_guard lock(d_mutex);
    if (!std::exchange(d_closed, true) && d_running)
        post_done();
    d_ended = false;
    d_popped.notify_all();
}

void pdu_queue::post_done()
{
    d_owner._post(pmt::intern("system"), pmt::cons(pmt::intern("done"), pmt::from_long(1)));
}

void pdu_queue::drop(const std::string& reason)
{
    const uint64_t count = ++d_dropped;
    if (is_worth_logging(count))
        d_logger.warn("dropped a PDU ({:d} so far): {:s}", count, reason);
}

void pdu_queue::receive(const pmt::pmt_t& message)
{
    if (pmt::is_null(message))
        return;
    const bool is_pdu = pmt::is_pair(message);
    const auto data = is_pdu ? pmt::cdr(message) : message;
    pdu item{is_pdu && pmt::is_dict(pmt::car(message)) ? pmt::car(message) : pmt::make_dict(), {}};
    if (pmt::is_symbol(data)) {
        const auto text = pmt::symbol_to_string(data);
        item.bytes.assign(text.begin(), text.end());
    } else if (pmt::is_u8vector(data)) {
        item.bytes = pmt::u8vector_elements(data);
    } else {
        return drop("the message is not a PDU of bytes, a vector of bytes or text");
    }
    if (item.bytes.size() > kernel::max_pdu_bytes)
        return drop("it is above the limit of 16 MiB");
    const std::lock_guard lock(d_mutex);
    if (!has_room(d_max_pdus))
        return drop("PDUs arrive faster than they can be sent");
    push(std::move(item));
}

bool pdu_queue::has_room(size_t max_pdus) const
{
    return d_waiting.size() < std::min(max_pdus, d_max_pdus) && d_bytes < d_max_bytes;
}

void pdu_queue::push(pdu item)
{
    d_bytes += item.bytes.size();
    d_waiting.push_back(std::move(item));
}

} // namespace gr::otfsftn
