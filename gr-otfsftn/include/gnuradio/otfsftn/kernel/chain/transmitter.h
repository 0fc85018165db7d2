// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/modulator.h>

#include <atomic>
#include <mutex>

namespace gr::otfsftn::kernel
{

class pdu_splitter;

/// Cuts PDUs into numbered frames, each under the plan in force when it is made.
/// One thread takes the frames. Any thread may change the plans and read the counts.
class frame_scheduler
{
public:
    /// Bursts for which a followed plan holds without being renewed.
    static constexpr uint64_t plan_lifetime = 512;

    /// header.length bytes, which last until the next call of next() or load().
    struct frame {
        air_header header;
        plan_ptr plan;
        const uint8_t* bytes;
    };

    /// The default plan, which is open loop, serves until one is followed and after that lapses.
    explicit frame_scheduler(plan_ptr default_plan);
    ~frame_scheduler();

    /// Whether the last PDU has left.
    bool idle() const;
    /// The bytes that fit the next burst. Asking fixes its plan.
    size_t capacity();
    void load(std::vector<uint8_t> pdu);
    /// The scheduler must not be idle.
    frame next();

    void set_default_plan(plan_ptr plan);
    /// Changes to a plan, or back to the default with none, after so many bursts of data.
    void follow(plan_ptr plan, uint64_t delay = 0);
    /// Extends the life of the plan that is followed.
    void renew();
    /// Sends a plan request to the far receiver, ahead of the next data.
    void announce(std::vector<uint8_t> request);

    plan_ptr plan() const;
    uint64_t bursts() const { return d_bursts; }

private:
    void check(const plan_ptr& plan) const;
    frame cut(pdu_splitter& from, air_content content, plan_ptr plan);

    const plan_ptr d_robust;
    const std::unique_ptr<pdu_splitter> d_pdu, d_announcement;
    plan_ptr d_fixed;
    std::atomic<uint64_t> d_bursts = 0;

    mutable std::mutex d_mutex;
    plan_ptr d_default, d_followed;
    std::optional<plan_ptr> d_next;
    uint64_t d_delay = 0, d_life = 0;
    std::vector<uint8_t> d_to_announce;
};

/// All the stages from PDUs to samples.
class transmitter : public frame_scheduler
{
public:
    transmitter(plan_ptr default_plan, int lead_in, std::optional<double> backoff_db);

    size_t burst_samples() const { return d_modulator.samples(); }
    /// Writes the next burst. The transmitter must not be idle.
    void send(cfloat* out);
    uint64_t clipped_samples() const { return d_clipped; }

private:
    modulator d_modulator;
    std::atomic<uint64_t> d_clipped = 0;
};

} // namespace gr::otfsftn::kernel
