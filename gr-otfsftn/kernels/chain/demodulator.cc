// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/demodulator.h>

#include "kernels/chain/burst_worker.h"
#include "kernels/estimation/path_fit.h"

#include <algorithm>
#include <deque>

namespace gr::otfsftn::kernel
{

class demodulator::state
{
public:
    explicit state(air_format_ptr air) : link(air), worker(air)
    {
        last.equalized.resize(link->payload_symbols());
    }

    air_format_ptr link;
    burst_worker worker;
    channel_track track;
    std::deque<plan_ptr> plans;
    plan_finder finder;
    std::vector<received_frame> frames; ///< of the burst that demodulate() is going through
    received_frame last;
};

demodulator::demodulator(air_format_ptr format)
    : d_state(std::make_unique<state>(std::move(format)))
{
}

demodulator::~demodulator() = default;

void demodulator::add_plan(plan_ptr plan)
{
    if (!plan || !plan->format() || !plan->format()->same_link(*d_state->link))
        throw std::invalid_argument("the plan was made for another air format");
    const size_t kept = plan->kind() == frame_plan::basis::dense ? dense_plan_memory : plan_memory;
    d_state->plans.push_front(std::move(plan));
    d_state->plans.resize(std::min(d_state->plans.size(), kept));
}

void demodulator::set_plan_finder(plan_finder finder) { d_state->finder = std::move(finder); }

void demodulator::set_max_passes(int passes) { d_state->worker.decoder().set_max_passes(passes); }

std::vector<received_frame> demodulator::demodulate_all(const received_burst& burst,
                                                        const true_channel* truth)
{
    return d_state->worker.run(
        burst, truth, [this](const auto& header) { return find_plan(header); },
        d_state->track.next(burst.found));
}

channel_track& demodulator::track() { return d_state->track; }

plan_ptr demodulator::find_plan(const air_header& header) const
{
    const auto& plans = d_state->plans;
    const auto found = std::find_if(plans.begin(), plans.end(),
                                    [&](const auto& known) { return is_named(*known, header); });
    return found != plans.end() ? *found : d_state->finder ? d_state->finder(header) : nullptr;
}

void demodulator::remember(const received_frame& frame)
{
    auto& last = d_state->last;
    last.plan = frame.plan;
    last.format = frame.format;
    last.channel = frame.channel;
    if (frame.plan)
        last.equalized = frame.equalized;
}

burst_report demodulator::demodulate(const received_burst& burst, const true_channel* truth)
{
    auto& frames = d_state->frames;
    const size_t index = burst.found.frame;
    if (index == 0 || frames.empty() || frames[0].report.found.start != burst.found.start)
        frames = demodulate_all(burst, truth);
    remember(frames.at(index));
    return frames[index].report;
}

const plan_ptr& demodulator::plan() const { return d_state->last.plan; }

const soft_symbols& demodulator::symbols() const { return d_state->last.equalized; }

std::vector<channel_path> demodulator::paths() const
{
    const auto& last = d_state->last;
    return last.format ? fit_paths(*last.format, last.channel.sections.front())
                       : std::vector<channel_path>();
}

} // namespace gr::otfsftn::kernel
