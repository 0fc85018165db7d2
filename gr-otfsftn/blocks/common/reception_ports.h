// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

namespace gr::otfsftn
{

/// Lets something happen at most once in an interval of the clock on the wall.
class view_timer
{
public:
    explicit view_timer(double interval_seconds);
    bool is_due();

private:
    std::chrono::duration<double> d_interval;
    std::optional<std::chrono::steady_clock::time_point> d_last;
};

bool is_connected(gr::block& block, const pmt::pmt_t& port);

/// The ports `pdus`, `frames`, `symbols` and `plan` of a block that decodes bursts.
class reception_ports
{
public:
    explicit reception_ports(gr::block& owner);

    void publish_pdu(const pmt::pmt_t& metadata, const std::vector<uint8_t>& pdu);

    /// Publishes a burst's outcome and any PDU. Returns the outcome: the measurements in a `burst`
    /// tag, with the header's fields and the verdict added.
    pmt::pmt_t publish(const pmt::pmt_t& measured, const kernel::reception& heard);

    void publish_views(const pmt::pmt_t& outcome, const kernel::frame_plan& plan,
                       const kernel::soft_symbols& symbols);

private:
    gr::block& d_owner;
};

} // namespace gr::otfsftn
