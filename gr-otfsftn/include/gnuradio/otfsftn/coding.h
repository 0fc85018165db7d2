// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/plan.h>

/// The blocks between PDUs and symbols.
namespace gr::otfsftn
{

/// PDUs on the port `pdus` to frames of coded bits, one a byte, tagged with their plan.
/// It frames, scrambles, LDPC-encodes and interleaves. A long PDU takes several frames.
class frame_encoder : public guarded_block
{
public:
    using sptr = std::shared_ptr<frame_encoder>;

    /// Without plans, every PDU has to come through send() with its own.
    static sptr make(plan_source plans);

    /// The bytes of a PDU that one frame carries, which may be none.
    static size_t capacity(const plan& plan);

    /// Takes effect with the next frame.
    virtual void set_plans(plan_source plans) = 0;

    /// Queues a PDU with back-pressure. False if there was no room in time, or after close().
    virtual bool send(std::vector<uint8_t> bytes, plan_sptr plan, double timeout_seconds) = 0;

    /// Ends the stream after the PDUs sent so far.
    virtual void close() = 0;

    /// The frames encoded so far.
    virtual uint64_t frames() const = 0;

    /// Messages that were no PDU of bytes, or that found the queue full.
    virtual uint64_t dropped() const = 0;

protected:
    using guarded_block::guarded_block;
};

/// Coded bits to Gray QAM symbols of each mode's order, and 0 on modes that are off.
class qam_mapper : public guarded_block
{
public:
    using sptr = std::shared_ptr<qam_mapper>;

    /// tag_symbols attaches each frame's symbols as its `sent_symbols` tag, for error_meter.
    static sptr make(bool tag_symbols = false);

protected:
    using guarded_block::guarded_block;
};

/// Frames of log-likelihood ratios to PDUs on the port `pdus`. A PDU leaves only if all its frames
/// passed their CRC. The port `stats` has the counts after each frame. For bursts, `frames`,
/// `symbols` and `plan` are those of the receiver.
class frame_decoder : public guarded_block
{
public:
    using sptr = std::shared_ptr<frame_decoder>;
    /// max_iterations bounds the LDPC decoder. `symbols` and `plan` get one message an interval at
    /// most.
    static sptr make(int max_iterations = 50, double view_interval_seconds = 0.1);

    /// The frames tried so far.
    virtual uint64_t frames() const = 0;
    /// Those whose CRC held.
    virtual uint64_t frames_ok() const = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
