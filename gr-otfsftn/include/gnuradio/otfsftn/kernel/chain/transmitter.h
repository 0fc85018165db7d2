// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/modulator.h>
#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

#include <atomic>

namespace gr::otfsftn::kernel
{

/// All the stages from PDUs to samples.
class transmitter : public frame_scheduler
{
public:
    /// See frame_scheduler for the plan and the settings, and modulator for the rest.
    transmitter(plan_ptr default_plan, int lead_in, std::optional<double> backoff_db,
                link_settings settings = {});

    /// Of a burst of one frame, in the default plan's layout.
    size_t burst_samples() const { return d_modulator.samples(); }

    /// From any thread: the back-off of the next bursts.
    void set_backoff_db(std::optional<double> backoff_db)
    {
        d_modulator.set_backoff_db(backoff_db);
    }

    /// Writes the next burst, of one frame. The transmitter must not be idle, and its plans must
    /// have one layout.
    void send(cfloat* out);

    /// The samples of a burst from next().
    void modulate(const coded_burst& burst, std::vector<cfloat>& samples);

    /// The samples written so far.
    uint64_t samples() const { return d_samples; }
    /// Those whose I or Q was cut to full scale.
    uint64_t clipped_samples() const { return d_clipped; }

private:
    modulator d_modulator;
    std::atomic<uint64_t> d_samples = 0, d_clipped = 0;
};

} // namespace gr::otfsftn::kernel
