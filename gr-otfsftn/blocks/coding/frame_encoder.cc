// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stages.h"

#include "blocks/common/burst_clock.h"
#include "blocks/common/burst_source.h"
#include "blocks/common/pdu_queue.h"
#include "blocks/common/wiring.h"
#include "blocks/tags/burst_tags.h"
#include "kernels/framing/pdu_framer.h"
#include "blocks/tags/cpp_plans.h"

#include <gnuradio/io_signature.h>

namespace gr::otfsftn
{
namespace
{

/// A chooser asks after 4 bursts, so by this many its first request is long overdue.
constexpr uint64_t frames_without_feedback = 2048, frames_of_a_run_without_feedback = 64;
/// A lock that comes sooner after the first frame may have overtaken that request.
constexpr std::chrono::seconds feedback_patience{5};

size_t nonzero_capacity(const kernel::frame_plan& plan)
{
    if (plan.format())
        throw std::invalid_argument("a plan for the air comes through AirPlans, not by itself");
    if (const size_t bytes = frame_encoder_stage::capacity(plan))
        return bytes;
    throw std::invalid_argument("a frame of " + std::to_string(plan.coded_bits()) +
                                " coded bits is too small to carry a byte");
}

/// What the two kinds of encoder share: the queue, the code and the stream.
class encoder_base : public frame_encoder_stage
{
public:
    void close() override { d_queue.close(); }
    uint64_t frames() const override { return d_frames; }
    uint64_t dropped() const override { return d_queue.dropped(); }
    std::shared_ptr<request_box> requests() const override { return d_ports.requests; }

    bool start() override
    {
        guarded_block::start();
        d_queue.start(was_unlocked());
        return true;
    }

    bool stop() override
    {
        d_queue.stop();
        return guarded_block::stop();
    }

protected:
    explicit encoder_base(std::shared_ptr<kernel::frame_scheduler> scheduler = nullptr)
        : frame_encoder_stage("frame_encoder", io_signature::make(0, 0, 0),
                              io_signature::make(1, 1, sizeof(uint8_t))),
          d_ports(*this, std::move(scheduler))
    {
        // The scheduler keeps a buffer's length of old tags, and each may hold a large design.
        set_max_output_buffer(16384);
    }

    void drop_partial_frames() override { d_writer.next(); }

    /// Fills in the bits and any tags of its own, and gives the plan. That is null if no PDU waits.
    virtual tagged_plan next_frame(frame<uint8_t>& out) = 0;

    pdu_queue d_queue{*this, "pdus"};
    request_ports d_ports;

private:
    int guarded_work(const void*, size_t, void* out, size_t space) override
    {
        if (d_writer.idle()) {
            auto& made = d_writer.next();
            if (const auto plan = next_frame(made); plan.plan) {
                d_tags.write(made, plan);
                made.set(frame_number_key, pmt::from_uint64(d_frames++));
            }
        }
        return d_writer.write(*this, static_cast<uint8_t*>(out), 0, space);
    }

    std::atomic<uint64_t> d_frames = 0;
    plan_tags d_tags;
    frame_writer<uint8_t> d_writer;
};

class known_channel_encoder final : public encoder_base
{
public:
    explicit known_channel_encoder(plan_schedule plans) { set_schedule(std::move(plans)); }

    void set_schedule(plan_schedule plans) override
    {
        // A plan that cannot be made or carries nothing fails here, in the caller's thread.
        if (plans)
            nonzero_capacity(*plans(frames()).plan);
        std::atomic_store(&d_plans, std::make_shared<const plan_schedule>(std::move(plans)));
    }

    bool send_planned(std::vector<uint8_t> bytes, tagged_plan plan, double timeout_seconds) override
    {
        if (plan.plan)
            nonzero_capacity(*plan.plan);
        return d_queue.send({pmt::make_dict(), std::move(bytes), plan}, timeout_seconds);
    }

private:
    tagged_plan next_frame(frame<uint8_t>& out) override
    {
        if (d_splitter.idle()) {
            auto next = d_queue.pop();
            if (!next)
                return {};
            d_own = next->plan.plan ? next->plan : given_plan(find_entry(next->metadata, "plan"));
            d_splitter.load(std::move(next->bytes));
        }
        const auto plans = std::atomic_load(&d_plans);
        if (!d_own.plan && !*plans)
            throw std::invalid_argument("a PDU came without a plan, and the block has none");
        const auto next = d_own.plan ? d_own : d_reader.get(*plans, frames());
        const auto part = d_splitter.next(nonzero_capacity(*next.plan));
        d_payload.resize(next.plan->payload_bytes());
        kernel::piece_header::write(part, frames(), d_payload);
        out.items.resize(next.plan->coded_bits());
        d_codec.codec_for(*next.plan).encode(d_payload.data(), out.items.data());
        return next;
    }

    std::shared_ptr<const plan_schedule> d_plans; ///< shared with set_schedule()
    schedule_reader d_reader;
    kernel::pdu_splitter d_splitter;
    kernel::plan_codec d_codec;
    std::vector<uint8_t> d_payload;
    tagged_plan d_own; ///< the plan that the PDU in hand came with
};

class air_encoder final : public encoder_base
{
public:
    air_encoder(air_frame frame, std::shared_ptr<kernel::frame_scheduler> scheduler,
                bool expects_feedback, bool gather)
        : encoder_base(scheduler), d_frame(std::move(frame)), d_scheduler(scheduler),
          d_bursts(d_queue, d_ports, scheduler, gather), d_expects_feedback(expects_feedback)
    {
    }

    void set_schedule(plan_schedule) override
    {
        throw std::invalid_argument(
            "this frame_encoder was made for the air, and takes only AirPlans");
    }

    bool send_planned(std::vector<uint8_t> bytes, tagged_plan plan, double timeout_seconds) override
    {
        if (plan.plan)
            throw std::invalid_argument("on the air a PDU cannot bring a plan of its own");
        return d_queue.send({pmt::make_dict(), std::move(bytes)}, timeout_seconds);
    }

    bool start() override
    {
        if (const auto* framer = dynamic_cast<burst_framer*>(next_named(*this, "burst_framer")))
            d_scheduler->set_lead_in(framer->lead_in());
        d_shaper = dynamic_cast<pulse_shaper_stage*>(next_named(*this, "ftn_pulse_shaper"));
        d_flushed = d_shaper ? d_shaper->flushed_samples() : 0;
        return encoder_base::start();
    }

    bool stop() override
    {
        d_scheduler->pause();
        const bool had_time = detail()->done() || clock::now() - d_first_frame > feedback_patience;
        if (frames() >= frames_of_a_run_without_feedback && had_time)
            check_feedback();
        return encoder_base::stop();
    }

private:
    using clock = std::chrono::steady_clock;

    void drop_partial_frames() override
    {
        encoder_base::drop_partial_frames();
        d_index = d_burst.frames.size();
    }

    tagged_plan next_frame(frame<uint8_t>& out) override
    {
        while (d_index == d_burst.frames.size()) {
            count_flushes();
            d_burst = d_bursts.next();
            d_index = 0;
            if (d_burst.frames.empty() && !d_bursts.is_waiting())
                return {};
            if (d_burst.frames.empty())
                d_bursts.pause();
        }
        if (frames() == 0)
            d_first_frame = clock::now();
        if (frames() == frames_without_feedback)
            check_feedback();
        if (d_index == 0 && !pmt::is_null(d_burst.time))
            out.set(time_key, d_burst.time);
        if (d_index == 0 && d_burst.pause)
            out.set(pause_key, pmt::from_uint64(d_burst.pause));
        auto& due = d_burst.frames[d_index++];
        out.items = std::move(due.bits);
        out.set(header_key, describe(due.header));
        if (const auto& plan = due.plan ? due.plan : d_burst.plan; plan != d_plan.plan)
            d_plan = describe(d_frame.parameters, plan);
        return d_plan;
    }

    void count_flushes()
    {
        const uint64_t flushed = d_shaper ? d_shaper->flushed_samples() : 0;
        if (const uint64_t more = flushed - std::exchange(d_flushed, flushed))
            d_scheduler->advance_to(d_scheduler->position() + more);
    }

    void check_feedback()
    {
        if (d_expects_feedback && d_ports.requests->posted() == 0)
            advise(*this, trouble::plans,
                   "no plan request has come, so all frames went open loop: add a plan_chooser "
                   "after the channel_estimator, and connect its feedback port to this block");
    }

    const air_frame d_frame;
    const std::shared_ptr<kernel::frame_scheduler> d_scheduler;
    burst_source d_bursts;
    burst_source::burst d_burst;
    size_t d_index = 0;                           ///< of its next frame
    const pulse_shaper_stage* d_shaper = nullptr; ///< downstream, while the flowgraph runs
    uint64_t d_flushed = 0;                       ///< its zeros that have been counted
    const bool d_expects_feedback;
    clock::time_point d_first_frame;
    tagged_plan d_plan;
};

} // namespace

size_t frame_encoder_stage::capacity(const kernel::frame_plan& plan)
{
    const size_t header = plan.format() ? 0 : kernel::piece_header::bytes;
    return plan.payload_bytes() - std::min(plan.payload_bytes(), header);
}

frame_encoder_stage::sptr frame_encoder_stage::make(plan_schedule plans)
{
    return gnuradio::make_block_sptr<known_channel_encoder>(std::move(plans));
}

frame_encoder_stage::sptr
frame_encoder_stage::make(air_frame frame, std::shared_ptr<kernel::frame_scheduler> scheduler,
                          bool expects_feedback, bool gather)
{
    return gnuradio::make_block_sptr<air_encoder>(std::move(frame), std::move(scheduler),
                                                  expects_feedback, gather);
}

} // namespace gr::otfsftn
