// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/chain/iterative_decoder.h"
#include "kernels/estimation/channel_estimator.h"

namespace gr::otfsftn::kernel
{

/// All the work on one burst that needs nothing from the bursts before, but for its plan and the
/// channel's profile. Bursts can so be decoded side by side, each thread with an instance of its
/// own.
class burst_worker
{
public:
    explicit burst_worker(air_format_ptr link) : d_estimator(std::move(link)) {}

    /// Each frame, decoded, or demapped if it carries repairs. The finder gives a closed-loop plan.
    std::vector<received_frame> run(const received_burst& burst, const true_channel* truth,
                                    const demodulator::plan_finder& finder,
                                    channel_track::turn turn);

    iterative_decoder& decoder() { return d_decoder; }

private:
    channel_estimator d_estimator;
    iterative_decoder d_decoder;
    plan_ptr d_open_loop;
};

} // namespace gr::otfsftn::kernel
