// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

namespace gr::otfsftn
{

/// The receiver without its synchronizer. It equalises and decodes a receiver_front's bursts.
///
/// Out: checked PDUs on `pdus`, and a dictionary for each frame with a header on `frames`. At most
/// once per view interval, the estimated paths on `channel`, the equalised symbols on `symbols` and
/// the powers and bits on `plan`. Plan requests given to send_feedback() leave on `feedback`.
class receiver_back : public guarded_block
{
public:
    using sptr = std::shared_ptr<receiver_back>;
    /// The receptions that wait.
    using reception_box = kernel::mailbox<kernel::reception>;

    /// Given the frame as a `plan` tag describes it, the block designs announced plans itself.
    static sptr make(std::shared_ptr<kernel::receiver> receiver, double symbol_rate,
                     double view_interval_seconds, pmt::pmt_t frame = pmt::PMT_NIL);

    /// For the thread that chooses plans: the bursts that complete an announcement, or with
    /// set_reporting(true) all that have a header.
    virtual std::shared_ptr<reception_box> receptions() const = 0;
    /// The announcements that named no plan which this end could build.
    virtual uint64_t refused_plans() const = 0;
    /// Chooses what receptions() gets.
    virtual void set_reporting(bool all) = 0;
    /// From any thread. While the flowgraph is stopped or locked, the request is dropped.
    virtual void send_feedback(const std::vector<uint8_t>& request) = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
