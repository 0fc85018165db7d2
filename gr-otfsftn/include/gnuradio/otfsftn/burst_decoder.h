// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/kernel/burst_receiver.h>

namespace gr::otfsftn
{

/// Equalises and decodes the bursts of a burst_synchronizer.
///
/// Out: checked PDUs on `pdus`, and a dictionary for each burst with a header on `frames`. At most
/// once per view interval, the estimated paths on `channel`, the equalised symbols on `symbols` and
/// the powers and bits on `plan`. Plan requests given to send_feedback() leave on `feedback`.
class burst_decoder : public guarded_block
{
public:
    using sptr = std::shared_ptr<burst_decoder>;
    using reception_box = kernel::mailbox<kernel::reception>;

    static sptr make(std::shared_ptr<kernel::burst_receiver> receiver, double symbol_rate,
                     double view_interval_seconds);

    /// For the thread that chooses plans: the bursts that complete an announcement, or with
    /// set_reporting(true) all that have a header.
    virtual std::shared_ptr<reception_box> receptions() const = 0;
    virtual void set_reporting(bool all) = 0;
    /// From any thread. While the flowgraph is stopped or locked, the request is dropped.
    virtual void send_feedback(const std::vector<uint8_t>& request) = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
