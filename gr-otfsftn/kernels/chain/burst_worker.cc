// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/burst_worker.h"

namespace gr::otfsftn::kernel
{

std::vector<received_frame> burst_worker::run(const received_burst& burst,
                                              const true_channel* truth,
                                              const demodulator::plan_finder& finder,
                                              channel_track::turn turn)
{
    auto measured = d_estimator.measure(burst, false, truth, std::move(turn));
    std::vector<received_frame> frames(measured.size());
    for (size_t f = 0; f < frames.size(); ++f)
        static_cast<measured_frame&>(frames[f]) = std::move(measured[f]);
    if (!frames[0].report.has_header())
        return frames;

    const auto header = frames[0].report.header;
    if (!header.plan_id && !(d_open_loop && is_named(*d_open_loop, header)))
        d_open_loop = open_loop_plan(frames[0].format, header);
    const auto plan = header.plan_id ? finder(header) : d_open_loop;
    for (auto& frame : frames) {
        if (!plan || header.length > plan->payload_bytes()) {
            frame.report.status = burst_status::unknown_plan;
            continue;
        }
        frame.plan = plan;
        frame.report.header.is_repair() ? d_decoder.demap(frame) : d_decoder.decode(frame);
    }
    return frames;
}

} // namespace gr::otfsftn::kernel
