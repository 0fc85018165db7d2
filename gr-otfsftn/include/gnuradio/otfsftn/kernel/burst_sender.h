// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/burst_modulator.h>

#include <atomic>
#include <mutex>

namespace gr::otfsftn::kernel
{

/// Cuts PDUs into numbered bursts, each under the plan in force when it is made.
/// One thread sends. Any thread may change the plans and read the counts.
class burst_sender
{
public:
    /// Bursts for which a followed plan holds without being renewed.
    static constexpr uint64_t plan_lifetime = 512;

    /// The default plan, which is open loop, serves until one is followed and after that lapses.
    burst_sender(air_plan_ptr default_plan, int lead_in, std::optional<double> backoff_db);

    size_t burst_samples() const { return d_modulator.samples(); }

    /// Whether the last PDU has left.
    bool idle() const { return !d_pdu.open; }
    /// The bytes that fit the next burst. Asking fixes its plan.
    size_t capacity();
    void load(std::vector<uint8_t> pdu);
    /// Writes the next burst. The sender must not be idle.
    void send(cfloat* out);

    void set_default_plan(air_plan_ptr plan);
    /// Changes to a plan, or back to the default with none, after so many bursts of data.
    void follow(air_plan_ptr plan, uint64_t delay = 0);
    /// Extends the life of the plan that is followed.
    void renew();
    /// Sends a plan request to the far receiver, ahead of the next data.
    void announce(std::vector<uint8_t> request);

    air_plan_ptr plan() const;
    uint64_t bursts() const { return d_bursts; }
    uint64_t clipped_samples() const { return d_clipped; }

private:
    struct message {
        std::vector<uint8_t> bytes;
        size_t sent = 0;
        bool open = false;
    };

    void check(const air_plan_ptr& plan) const;
    void send_part(message& from, air_content content, const air_plan& plan, cfloat* out);

    burst_modulator d_modulator;
    const air_plan_ptr d_robust;
    message d_pdu, d_announcement;
    air_plan_ptr d_fixed;
    std::atomic<uint64_t> d_bursts = 0, d_clipped = 0;

    mutable std::mutex d_mutex;
    air_plan_ptr d_default, d_followed;
    std::optional<air_plan_ptr> d_next;
    uint64_t d_delay = 0, d_life = 0;
    std::vector<uint8_t> d_to_announce;
};

} // namespace gr::otfsftn::kernel
