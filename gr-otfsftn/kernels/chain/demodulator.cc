// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/demodulator.h>

#include "kernels/chain/burst_pipeline.h"
#include "kernels/estimation/path_fit.h"

namespace gr::otfsftn::kernel
{

static_assert(demodulator::plan_memory == plan_store::plan_memory &&
              demodulator::dense_plan_memory == plan_store::dense_plan_memory);

demodulator::demodulator(air_format_ptr format)
    : demodulator(std::make_shared<burst_pipeline>(format))
{
}
demodulator::demodulator(std::shared_ptr<burst_pipeline> shared) : d_pipeline(std::move(shared)) {}
demodulator::~demodulator() = default;

void demodulator::add_plan(plan_ptr plan) { d_pipeline->plans.add(std::move(plan)); }
void demodulator::set_plan_finder(plan_finder finder)
{
    d_pipeline->plans.set_finder(std::move(finder));
}
void demodulator::set_max_passes(int passes) { d_pipeline->set_max_passes(passes); }
const plan_ptr& demodulator::plan() const { return d_pipeline->shown.plan; }
const soft_symbols& demodulator::symbols() const { return d_pipeline->shown.equalized; }

frame_report demodulator::demodulate(const received_burst& burst, const true_channel* truth)
{
    if (opens_burst(burst, d_frames))
        d_frames = d_pipeline->decode(burst, truth);
    d_pipeline->show(d_frames.at(burst.found.frame));
    return d_frames[burst.found.frame].report;
}

std::vector<channel_path> demodulator::paths() const
{
    const auto& last = d_pipeline->shown;
    if (last.channel.is_tracked)
        return last.channel.model->paths;
    return last.format ? fit_paths(*last.format, last.channel.sections.front())
                       : std::vector<channel_path>();
}

} // namespace gr::otfsftn::kernel
