// SPDX-License-Identifier: GPL-3.0-or-later
// A station's input and output are two blocks, since GNU Radio refuses a flowgraph with a loop.
#pragma once

#include "blocks/station/station_exchange.h"
#include "kernels/chain/peer_receiver.h"

#include <gnuradio/otfsftn/guarded_block.h>

namespace gr::otfsftn
{

/// Takes the received samples and the packets to send, and has the station's message ports.
class station_inlet : public guarded_block
{
public:
    /// real_time is by default whether a radio feeds it.
    static std::shared_ptr<station_inlet> make(std::shared_ptr<station_exchange> exchange,
                                               std::shared_ptr<kernel::peer_receiver> receiver,
                                               double symbol_rate, double view_interval_seconds,
                                               std::optional<bool> real_time);
    /// For any thread. While the flowgraph does not run, a packet waits for it, since the peer will
    /// not send it again. Other messages are dropped.
    virtual void publish(const std::string& port, const pmt::pmt_t& message) = 0;
    /// The messages on the port `pdus` that were no packets, or found no room.
    virtual uint64_t dropped() const = 0;

protected:
    using guarded_block::guarded_block;
};

/// Gives out what the station sends.
class station_outlet : public guarded_block
{
public:
    static std::shared_ptr<station_outlet> make(std::shared_ptr<station_exchange> exchange);

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
