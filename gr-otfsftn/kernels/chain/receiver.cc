// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/receiver.h>

#include "kernels/chain/burst_pipeline.h"
#include "kernels/estimation/path_requests.h"
#include "kernels/link/reassembler.h"

namespace gr::otfsftn::kernel
{

struct receiver::state {
    state(air_format_ptr link, int retries, std::optional<int> address)
        : format(link), pipeline(std::make_shared<burst_pipeline>(link, address)),
          demodulator(pipeline), assembler(retries, [this](const auto& repaired) {
              const stopwatch watch;
              pipeline->decode_again(repaired);
              repairing += watch.seconds();
          })
    {
    }

    burst_outcome collect(std::vector<received_frame> heard)
    {
        const stopwatch watch;
        repairing = 0;
        std::vector<channel_path> paths;
        pipeline->show(heard.back());
        if (const auto& last = heard.back().report;
            last.has_header() && wanted_paths.take(last.header.sender))
            paths = demodulator.paths();
        burst_outcome outcome;
        outcome.frames.reserve(heard.size());
        outcome.messages.reserve(heard.size());
        for (auto& frame : heard)
            assembler.add(std::move(frame), outcome);
        outcome.frames.back().paths = std::move(paths);
        assembler.publish_counts();
        pipeline->recycle(std::move(heard), watch.seconds() - repairing);
        return outcome;
    }

    const air_format_ptr format;
    const std::shared_ptr<burst_pipeline> pipeline;
    kernel::demodulator demodulator;
    reassembler assembler;
    path_requests wanted_paths;
    double repairing = 0; ///< the seconds of collect() that threads can share
    /// What receive() has yet to give.
    std::vector<reception> frames;
    std::deque<reception> messages;
    std::shared_ptr<bool> repeated; ///< of the frame that it has asked to have again
};

receiver::receiver(air_format_ptr format, int retries, std::optional<int> address)
    : d_state(std::make_unique<state>(std::move(format), retries, address))
{
}
receiver::~receiver() { stop(); }

burst_outcome receiver::receive_burst(const received_burst& burst, const true_channel* truth)
{
    return d_state->collect(d_state->pipeline->decode(burst, truth));
}

void receiver::start(int threads, std::function<void(burst_outcome)> listener)
{
    d_state->pipeline->start(
        threads, [this, listener](auto frames) { listener(d_state->collect(std::move(frames))); });
}

void receiver::submit(const acquisition& found, std::vector<cfloat> samples)
{
    d_state->pipeline->submit(found, std::move(samples));
}

burst_outcome receiver::flush()
{
    const auto left = std::exchange(d_state->messages, {});
    burst_outcome outcome{{}, {left.begin(), left.end()}};
    d_state->assembler.flush(outcome);
    return outcome;
}

reception receiver::receive(const received_burst& burst, const true_channel* truth)
{
    auto& messages = d_state->messages;
    const bool is_repeat = burst.found.is_wanted_again &&
                           std::exchange(d_state->repeated, nullptr) == burst.found.is_wanted_again;
    if (!is_repeat && opens_burst(burst, d_state->frames)) {
        auto outcome = receive_burst(burst, truth);
        d_state->frames = std::move(outcome.frames);
        std::move(outcome.messages.begin(), outcome.messages.end(), std::back_inserter(messages));
    }
    auto result = d_state->frames.at(burst.found.frame);
    if (is_repeat)
        result.acknowledgement.clear();
    const auto is_due = [&](const frame_report& last) {
        return last.found.start != burst.found.start || last.found.frame <= burst.found.frame;
    };
    if (!messages.empty() && is_due(messages.front().report)) {
        result.pdu = std::move(messages.front().pdu);
        result.announcement = std::move(messages.front().announcement);
        result.began = messages.front().began;
        messages.pop_front();
    }
    if (!messages.empty() && is_due(messages.front().report) && burst.found.is_wanted_again)
        *(d_state->repeated = burst.found.is_wanted_again) = true;
    return result;
}

void receiver::set_real_time(double sample_rate, double queue_seconds)
{
    d_state->pipeline->set_real_time(sample_rate, queue_seconds);
}

bool receiver::drain(double seconds) { return d_state->pipeline->drain(seconds); }
void receiver::stop() { d_state->pipeline->stop(); }
void receiver::set_max_passes(int passes) { d_state->pipeline->set_max_passes(passes); }
void receiver::set_budget(std::optional<double> passes) { d_state->pipeline->budget.set(passes); }
void receiver::set_arrears(double seconds) { d_state->pipeline->budget.set_arrears(seconds); }
receiver_load receiver::load() const { return d_state->pipeline->load(); }
void receiver::set_tracking(std::optional<bool> tracks) { d_state->pipeline->set_tracking(tracks); }
void receiver::want_tracking() { d_state->pipeline->want_tracking(); }
void receiver::add_plan(plan_ptr plan) { plans().add(std::move(plan)); }
void receiver::add_moving_plan(moving_plan_ptr plan) { plans().add(std::move(plan)); }
plan_store& receiver::plans() { return d_state->pipeline->plans; }
void receiver::request_paths(std::optional<int> sender) { d_state->wanted_paths.add(sender); }
receiver_counts receiver::counts() const { return d_state->assembler.counts(); }
void receiver::keep_log() { d_state->assembler.log.start(d_state->format); }
std::vector<frame_record> receiver::take_log() { return d_state->assembler.log.take(); }
const air_format_ptr& receiver::format() const { return d_state->format; }
const demodulator& receiver::demodulator() const { return d_state->demodulator; }
demodulator& receiver::demodulator() { return d_state->demodulator; }

} // namespace gr::otfsftn::kernel
