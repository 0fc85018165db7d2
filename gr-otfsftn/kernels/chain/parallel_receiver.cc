// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/parallel_receiver.h"

#include "kernels/numerics/require.h"
#include "kernels/pulse/matched_filter.h"

#include <utility>

namespace gr::otfsftn::kernel
{

parallel_receiver::parallel_receiver(std::shared_ptr<receiver> target, int threads,
                                     listener on_outcome)
    : d_receiver(std::move(target)), d_listener(std::move(on_outcome)),
      d_depth(require_range("the threads", threads, 1, max_threads) + 1 + threads / 4)
{
    if (threads == 1)
        d_own_worker.emplace(d_receiver->format());
    for (int t = 0; threads > 1 && t < threads; ++t)
        d_threads.emplace_back([this] { work(); });
}

parallel_receiver::~parallel_receiver()
{
    {
        const std::lock_guard lock(d_mutex);
        d_is_ending = true;
    }
    d_submitted.notify_all();
    for (auto& thread : d_threads)
        thread.join();
}

std::vector<received_frame> parallel_receiver::decode(std::optional<burst_worker>& worker,
                                                      task& next)
{
    // Whatever is thrown, the turn ends, so that the next burst does not wait for it.
    auto turn = std::move(next.turn);
    auto& burst = next.burst;
    if (!worker)
        worker.emplace(d_receiver->format());
    const auto finder = [this](const air_header& header) {
        const std::lock_guard lock(d_plans_mutex);
        d_receiver->take_new_plans();
        return d_receiver->d_demodulator.find_plan(header);
    };
    worker->decoder().set_max_passes(burst.max_passes);
    return worker->run(burst.is_matched
                           ? received_burst{burst.found, std::move(burst.items)}
                           : match_burst(d_receiver->format()->pulse(), burst.found, burst.items),
                       nullptr, finder, std::move(turn));
}

void parallel_receiver::collect(task& done)
{
    d_receiver->set_max_passes(done.burst.max_passes);
    d_listener(d_receiver->collect(std::move(*done.frames)));
}

void parallel_receiver::work()
{
    std::optional<burst_worker> worker;
    std::unique_lock lock(d_mutex);
    const auto unlocked = [&](auto step) {
        std::exception_ptr error;
        lock.unlock();
        try {
            step();
        } catch (...) {
            error = std::current_exception();
        }
        lock.lock();
        d_error = d_error ? d_error : error;
    };
    while (true) {
        d_submitted.wait(lock, [&] { return d_is_ending || d_started < d_tasks.size(); });
        if (d_is_ending)
            return;
        task& mine = d_tasks[d_started++];
        std::vector<received_frame> frames;
        unlocked([&] { frames = decode(worker, mine); });
        mine.frames = std::move(frames);

        // Whoever finishes the oldest burst collects, and goes on while later ones are ready.
        while (!d_is_collecting && !d_tasks.empty() && d_tasks.front().frames) {
            d_is_collecting = true;
            if (auto& oldest = d_tasks.front(); !oldest.frames->empty())
                unlocked([&] { collect(oldest); });
            d_is_collecting = false;
            d_tasks.pop_front();
            --d_started;
            d_collected.notify_all();
        }
    }
}

void parallel_receiver::rethrow()
{
    if (d_error)
        std::rethrow_exception(std::exchange(d_error, nullptr));
}

void parallel_receiver::submit(job burst)
{
    auto turn = d_receiver->d_demodulator.track().next(burst.found);
    if (d_own_worker) {
        task now{std::move(burst), std::move(turn)};
        now.frames = decode(d_own_worker, now);
        return collect(now);
    }
    // The bursts after an announcement may need its plan. Those of version 1 cannot be told here,
    // but their sender leaves 32 bursts for that.
    constexpr size_t first_version_depth = 32;
    const auto& header = burst.found.header;
    const bool announces = header && header->content == air_content::announcement;
    const size_t depth = header ? d_depth : std::min(d_depth, first_version_depth);

    std::unique_lock lock(d_mutex);
    d_collected.wait(lock, [&] { return d_tasks.size() < depth; });
    d_tasks.push_back({std::move(burst), std::move(turn)});
    d_submitted.notify_one();
    d_collected.wait(lock, [&] { return !announces || d_tasks.empty(); });
    rethrow();
}

bool parallel_receiver::drain(double seconds)
{
    std::unique_lock lock(d_mutex);
    const bool drained = d_collected.wait_for(lock, std::chrono::duration<double>(seconds),
                                              [&] { return d_tasks.empty(); });
    rethrow();
    return drained;
}

} // namespace gr::otfsftn::kernel
