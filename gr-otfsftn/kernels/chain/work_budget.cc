// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/work_budget.h"

#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

// These were set on EVA at the default rate, with one core and with two, idle and busy.
/// The share of the threads' time that may be planned for, at the most and at the least. It falls
/// to nothing as bursts wait for the last figure in seconds, which is within a radio's buffers.
constexpr double most_load = 1, least_load = 0.1, longest_wait = 0.08;
/// The seconds of work over which the cost of a pass is averaged. The first so many are not judged,
/// since they also make the tables.
constexpr double memory = 0.2, warming_up = 0.02;

} // namespace

void work_budget::set(std::optional<double> passes)
{
    if (passes && !(*passes >= 1.0 / plan_request::full_duty))
        throw std::invalid_argument("the budget must be at least 1/64 pass for each frame");
    const std::lock_guard lock(d_mutex);
    d_stated = passes;
}

void work_budget::set_sample_rate(double rate)
{
    if (!(rate >= 0 && std::isfinite(rate)))
        throw std::invalid_argument("the sample rate must be a finite number, and not negative");
    const std::lock_guard lock(d_mutex);
    d_sample_rate = rate;
}

void work_budget::set_threads(int threads)
{
    const std::lock_guard lock(d_mutex);
    d_threads = threads;
}

void work_budget::set_arrears(double seconds)
{
    const std::lock_guard lock(d_mutex);
    d_arrears = seconds > 0 ? seconds : 0;
}

void work_budget::note_work(double seconds, int passes)
{
    const std::lock_guard lock(d_mutex);
    // One stall, however long, must leave something of the past to be weighed against.
    seconds = std::min(seconds, std::max(memory / 4, 4 * d_seconds * passes / (d_passes + 1)));
    const double kept = std::exp(-seconds / memory);
    d_seconds = kept * d_seconds + seconds;
    d_passes = kept * d_passes + passes;
}

work_budget::allowance work_budget::allow(const acquisition& found, int frame_samples,
                                          double waited)
{
    const std::lock_guard lock(d_mutex);
    allowance given{d_stated.value_or(INFINITY)};
    given.is_thrifty = !d_stated || std::isfinite(*d_stated);
    if (d_sample_rate > 0 && d_seconds > warming_up && d_passes > 0) {
        const double load = std::max(most_load - (waited + d_arrears) / longest_wait, least_load);
        const double affordable =
            load * d_threads * frame_samples / d_sample_rate / (d_seconds / d_passes);
        given.is_measured = affordable < given.budget;
        given.budget = std::min(given.budget, affordable);
    }
    // The silence before a burst is its time too.
    const int frames = found.header ? found.header->sent_frames() : 1;
    const int64_t end = found.start + found.lost_before + int64_t(frames) * frame_samples;
    const double time = 1.0 * (end - std::exchange(d_last_end, end).value_or(end)) / frame_samples;
    if (frames > 0 && std::isfinite(given.budget)) {
        const double passes = given.budget * std::max<double>(time, frames) + d_carried;
        d_carried = std::modf(passes, &given.passes);
    }
    return given;
}

} // namespace gr::otfsftn::kernel
