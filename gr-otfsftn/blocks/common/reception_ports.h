// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

namespace gr::otfsftn
{

/// Lets something happen at most once in an interval of the signal, so that the same samples always
/// give the same messages. A display of a slow stream would stand still, so a port that feeds
/// nothing else is also served once in an interval of the clock on the wall.
class view_timer
{
public:
    explicit view_timer(double interval_seconds);
    /// By either clock, for a frame of the burst that was found so, in samples at this rate.
    bool is_due(const kernel::acquisition& found, double sample_rate);
    /// Whether what was due last goes to this port.
    bool serves(gr::block& block, const pmt::pmt_t& port) const;

private:
    double d_interval;
    std::optional<int64_t> d_last;
    std::chrono::steady_clock::time_point d_shown;
    bool d_is_of_signal = false;
};

bool is_connected(gr::block& block, const pmt::pmt_t& port);

inline const pmt::pmt_t control_port = pmt::intern("control");
/// Publishes on that port the messages that came with a burst, given its first report.
void publish_control(gr::block& owner, const kernel::frame_report& opening);

/// The ports `pdus`, `frames`, `symbols` and `plan` of a block that decodes bursts.
class reception_ports
{
public:
    /// With a symbol rate, the reports' measurements are added to their notes.
    explicit reception_ports(gr::block& owner, double symbol_rate = 0);

    void publish_pdu(const pmt::pmt_t& metadata, const std::vector<uint8_t>& pdu);

    /// Publishes the frames and the PDUs of a burst. Each report's note is its `burst` tag.
    void publish(const kernel::burst_outcome& outcome);
    /// The measurements in a `burst` tag, with the header's fields and the verdict added.
    pmt::pmt_t describe(const kernel::frame_report& report) const;
    void publish_views(const view_timer& timer, const pmt::pmt_t& outcome,
                       const kernel::frame_plan& plan, const kernel::soft_symbols& symbols);

private:
    gr::block& d_owner;
    const double d_symbol_rate;
};

} // namespace gr::otfsftn
