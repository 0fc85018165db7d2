// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/feedback_ports.h"
#include "blocks/common/pdu_queue.h"

namespace gr::otfsftn
{

/// Between a block's PDUs and its scheduler: which share a burst, and when to wait for feedback.
class burst_source
{
public:
    /// Without gather, each PDU starts a burst of its own.
    burst_source(pdu_queue& pdus, request_ports& ports,
                 std::shared_ptr<kernel::frame_scheduler> scheduler, bool gather);

    struct burst : kernel::coded_burst {
        pmt::pmt_t time = pmt::PMT_NIL; ///< the `tx_time` of the PDU that it starts with
    };
    /// The next burst, if one is due. Its PDUs come from the queue, unless a source is given.
    burst next(const kernel::frame_scheduler::pdu_source& source = {});

    /// Whether frames are waiting for feedback, so that the stream must not end.
    bool is_waiting() const { return d_scheduler->samples_to_deadline().has_value(); }
    /// Waits a moment, in such a way that feedback, stop() and lock() get through.
    void pause();

private:
    pdu_queue& d_pdus;
    request_ports& d_ports;
    const std::shared_ptr<kernel::frame_scheduler> d_scheduler;
    const bool d_gather;
    std::optional<pdu> d_next; ///< has left the queue, to open a burst
};

} // namespace gr::otfsftn
