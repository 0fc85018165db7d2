// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>
#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>

#include <functional>

namespace gr::otfsftn
{

/// The transmitting stages in one block.
///
/// PDUs on the port `pdus` in, bursts of samples out, each with a `packet_len` tag. If a PDU's
/// metadata has `tx_time`, its bursts are tagged to leave one after the other from then.
///
/// Plan requests on the ports `feedback` and `reciprocity` wait in requests() for another thread,
/// so that no design runs on the sample path.
class fused_transmitter : public guarded_block
{
public:
    using sptr = std::shared_ptr<fused_transmitter>;
    /// Gives a PDU for a burst of this capacity, or nothing to end the stream.
    using pdu_source = std::function<std::optional<std::vector<uint8_t>>(uint64_t)>;

    /// A feedback message that waits to be followed.
    struct request {
        std::vector<uint8_t> bytes; ///< a packed kernel::plan_request
        /// it came on `reciprocity`, from this station's own receiver
        bool reciprocal;
    };
    using request_box = kernel::mailbox<request>; ///< The requests that wait.

    /// With a source, the block asks it for each PDU and ignores `pdus`.
    static sptr make(std::shared_ptr<kernel::transmitter> sender, double sample_rate,
                     pdu_source source = {});

    /// How the block meets the rest of a flowgraph.
    struct options {
        bool gather;     ///< PDUs that are waiting share a burst
        bool stream;     ///< bytes come on an input stream, in place of PDUs
        bool continuous; ///< zeros go out whenever there is nothing to send
        size_t flush;    ///< the zeros that follow the last burst after a pause
    };
    /// The same with options. The sample rate is in Hz.
    static sptr make(std::shared_ptr<kernel::transmitter> sender, double sample_rate,
                     pdu_source source, options chosen);

    /// From any thread: queues a PDU once few are waiting. False if that takes too long, or after
    /// close().
    virtual bool send(std::vector<uint8_t> pdu, double timeout_seconds) = 0;
    /// Ends the stream after the PDUs sent so far.
    virtual void close() = 0;
    /// The PDUs that found the queue full, were too large, or were no PDUs of bytes.
    virtual uint64_t dropped() const = 0;

    /// For the thread that designs plans.
    virtual std::shared_ptr<request_box> requests() const = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
