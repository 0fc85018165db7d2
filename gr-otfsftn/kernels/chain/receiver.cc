// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

#include "kernels/chain/reassembler.h"
#include "kernels/estimation/path_fit.h"

namespace gr::otfsftn::kernel
{

struct receiver::state {
    reassembler assembler;
    iterative_decoder decoder{};
    /// What receive() has yet to give.
    std::vector<reception> frames{};
    std::deque<reception> messages{};
};

receiver::receiver(air_format_ptr format, int retries)
    : d_format(format), d_demodulator(format), d_state(new state{reassembler(retries)})
{
}

receiver::~receiver() = default;

void receiver::add_plan(plan_ptr plan)
{
    if (!plan || !plan->format() || !plan->format()->same_link(*d_format))
        throw std::invalid_argument("the plan was made for another air format");
    d_new_plans.post(std::move(plan));
}

void receiver::take_new_plans()
{
    for (auto& plan : d_new_plans.take(0))
        d_demodulator.add_plan(std::move(plan));
}

void receiver::set_max_passes(int passes)
{
    d_state->decoder.set_max_passes(passes);
    d_demodulator.set_max_passes(passes);
}

receiver_counts receiver::counts() const
{
    const std::lock_guard lock(d_mutex);
    return d_counts;
}

burst_outcome receiver::collect(std::vector<received_frame> frames)
{
    std::vector<channel_path> paths;
    if (const auto& last = frames.back(); last.report.has_header() && d_wants_paths.exchange(false))
        paths = fit_paths(*last.format, last.channel.sections.front());
    d_demodulator.remember(frames.back());
    burst_outcome outcome;
    for (auto& frame : frames)
        d_state->assembler.add(std::move(frame), d_state->decoder, outcome);
    outcome.frames.back().paths = std::move(paths);
    const std::lock_guard lock(d_mutex);
    d_counts = d_state->assembler.counts();
    return outcome;
}

burst_outcome receiver::receive_burst(const received_burst& burst, const true_channel* truth)
{
    take_new_plans();
    return collect(d_demodulator.demodulate_all(burst, truth));
}

burst_outcome receiver::flush()
{
    burst_outcome outcome;
    d_state->assembler.flush(outcome);
    const std::lock_guard lock(d_mutex);
    d_counts = d_state->assembler.counts();
    return outcome;
}

reception receiver::receive(const received_burst& burst, const true_channel* truth)
{
    auto& [assembler, decoder, frames, messages] = *d_state;
    const size_t index = burst.found.frame;
    if (index == 0 || frames.empty() || frames[0].report.found.start != burst.found.start) {
        auto outcome = receive_burst(burst, truth);
        frames = std::move(outcome.frames);
        std::move(outcome.messages.begin(), outcome.messages.end(), std::back_inserter(messages));
    }
    auto result = frames.at(index);
    const auto is_due = [&](const burst_report& last) {
        return last.found.start != burst.found.start || last.found.frame <= burst.found.frame;
    };
    if (!messages.empty() && is_due(messages.front().report)) {
        result.pdu = std::move(messages.front().pdu);
        result.announcement = std::move(messages.front().announcement);
        result.began = messages.front().began;
        messages.pop_front();
    }
    return result;
}

} // namespace gr::otfsftn::kernel
