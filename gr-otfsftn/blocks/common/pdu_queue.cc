// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/common/pdu_queue.h"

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

bool pdu_queue::send(pdu item, double timeout_seconds)
{
    if (!(timeout_seconds >= 0))
        throw std::invalid_argument("the timeout must be zero or more seconds");
    const std::chrono::duration<double> timeout(std::min(timeout_seconds, 1e8));
    {
        std::unique_lock lock(d_mutex);
        if (!d_popped.wait_for(lock, timeout, [&] { return has_room(send_depth); }))
            return false;
        push(std::move(item));
    }
    d_owner._post(d_port, pmt::PMT_NIL); // wakes the scheduler
    return true;
}

void pdu_queue::close()
{
    d_owner._post(pmt::intern("system"), pmt::cons(pmt::intern("done"), pmt::from_long(1)));
}

void pdu_queue::drop(const std::string& reason)
{
    const uint64_t count = ++d_dropped;
    if ((count & (count - 1)) == 0)
        d_logger.warn("dropped a PDU ({:d} so far): {:s}", count, reason);
}

void pdu_queue::receive(const pmt::pmt_t& message)
{
    if (pmt::is_null(message))
        return;
    if (!pmt::is_pair(message) || !pmt::is_u8vector(pmt::cdr(message)))
        return drop("the message is not a PDU of bytes");
    const auto metadata = pmt::is_dict(pmt::car(message)) ? pmt::car(message) : pmt::make_dict();
    const std::lock_guard lock(d_mutex);
    if (!has_room(d_max_pdus))
        return drop("PDUs arrive faster than they can be sent");
    push({metadata, pmt::u8vector_elements(pmt::cdr(message))});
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
