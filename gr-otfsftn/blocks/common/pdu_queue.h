// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plan_tag.h"

#include <gnuradio/block.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>

namespace gr::otfsftn
{

struct pdu {
    pmt::pmt_t metadata; ///< a dictionary
    std::vector<uint8_t> bytes;
    tagged_plan plan{}; ///< one that came with it, if any
};

/// The bounded PDU input of a source block.
///
/// Messages have no back-pressure, so one that finds the queue full is dropped and counted, as is
/// one that is too large or no PDU of bytes. The block's work returns 0 only once pop() gives
/// nothing and all is written. The scheduler then sleeps until the next PDU, or ends the stream if
/// the sender is done.
class pdu_queue
{
public:
    /// Registers the port and its handler on the owner. The queue is full at either limit.
    pdu_queue(gr::block& owner, const std::string& port, size_t max_pdus = 8192,
              size_t max_bytes = 16 << 20);

    /// For the owner's work.
    std::optional<pdu> pop();

    /// The same for bursts, which drops a PDU whose metadata has a faulty `tx_time`.
    std::optional<pdu> pop_timed();

    /// For any thread: queues the PDU once only a few are waiting. False if that takes too long,
    /// or if the queue is closed.
    bool send(pdu item, double timeout_seconds);

    /// For any thread: ends the stream after the PDUs sent so far.
    void close();
    /// For the owner's work: whether the stream is to end, by close() or as its sender is done.
    bool is_closed();

    /// For the owner's stop() and start(). A closed queue opens again with the next run, but not
    /// when the flowgraph was only locked.
    void stop();
    void start(bool was_unlocked);

    /// Counts a PDU as dropped, and logs the reason the 1st, 2nd, 4th, 8th ... time.
    void drop(const std::string& reason);

    uint64_t dropped() const { return d_dropped; }

private:
    void receive(const pmt::pmt_t& message);
    bool has_room(size_t max_pdus) const;
    void push(pdu item);
    void post_done();

    gr::block& d_owner;
    const pmt::pmt_t d_port;
    const size_t d_max_pdus;
    const size_t d_max_bytes;
    gr::logger d_logger;
    std::mutex d_mutex;
    std::condition_variable d_popped;
    std::deque<pdu> d_waiting;
    size_t d_bytes = 0;
    bool d_closed = false, d_ended = false;
    /// Posting wakes the scheduler, and is not safe while another thread starts the flowgraph.
    bool d_running = false;
    std::atomic<uint64_t> d_dropped = 0;
};

} // namespace gr::otfsftn
