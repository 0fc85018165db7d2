// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/chain/burst_worker.h"

#include <gnuradio/otfsftn/kernel/chain/receiver.h>

#include <condition_variable>
#include <deque>
#include <thread>

namespace gr::otfsftn::kernel
{

/// Feeds a receiver from bursts that are decoded side by side. Their outcomes come in order, and
/// are the same for any number of threads. One thread submits and drains.
class parallel_receiver
{
public:
    static constexpr int max_threads = 256;

    /// Is called by one thread at a time, which may then use the receiver's demodulator().
    using listener = std::function<void(burst_outcome)>;

    /// With one thread, submit() does all the work itself.
    parallel_receiver(std::shared_ptr<receiver> target, int threads, listener on_outcome);
    ~parallel_receiver();

    struct job {
        acquisition found;
        std::vector<cfloat> items;
        bool is_matched; ///< the items are symbols, and no longer samples
        int max_passes = iterative_decoder::default_passes;
    };
    /// Waits while as many bursts are under way as may be, which bounds the memory. This and
    /// drain() throw what a worker or the listener threw.
    void submit(job burst);
    /// Waits for all outcomes, for up to so many seconds. Returns whether they have come.
    bool drain(double seconds);

private:
    struct task {
        job burst;
        channel_track::turn turn;
        std::optional<std::vector<received_frame>> frames = {};
    };

    std::vector<received_frame> decode(std::optional<burst_worker>& worker, task& next);
    void collect(task& done);
    void work();
    void rethrow();

    const std::shared_ptr<receiver> d_receiver;
    const listener d_listener;
    /// The bursts under way. More keep the threads busier, and make feedback later.
    const size_t d_depth;
    std::optional<burst_worker> d_own_worker;
    std::mutex d_plans_mutex;

    mutable std::mutex d_mutex;
    std::condition_variable d_submitted, d_collected;
    std::deque<task> d_tasks; ///< in order
    size_t d_started = 0;     ///< the first so many have a worker, or have had
    bool d_is_collecting = false, d_is_ending = false;
    std::exception_ptr d_error;
    std::vector<std::thread> d_threads;
};

} // namespace gr::otfsftn::kernel
