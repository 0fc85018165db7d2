// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/chain/iterative_decoder.h"
#include "kernels/chain/work_budget.h"
#include "kernels/estimation/channel_estimator.h"
#include "kernels/precoding/plan_store.h"

#include <gnuradio/otfsftn/kernel/link/reception.h>

#include <condition_variable>
#include <thread>

namespace gr::otfsftn::kernel
{

/// The stages from a burst to its decoded frames, on the caller's thread or on several.
///
/// A burst needs nothing of those before it but for its plan and the channel's track. So they are
/// decoded side by side, and come out in order and the same for any number of threads. One thread
/// drives the pipeline.
class burst_pipeline
{
public:
    static constexpr int max_threads = 256;
    /// Is called by one thread at a time.
    using listener = std::function<void(std::vector<received_frame>)>;

    /// Given an address, it leaves the bursts for others alone.
    explicit burst_pipeline(air_format_ptr link, std::optional<int> address = std::nullopt);
    ~burst_pipeline() { stop(); }

    plan_store plans;
    work_budget budget;
    /// What views need of the last frame. Whoever takes the frames keeps it up to date.
    received_frame shown;
    void show(const received_frame& frame);

    /// For the bursts that are given from now on.
    void set_max_passes(int passes) { d_max_passes = iterative_decoder::require_passes(passes); }
    void set_tracking(std::optional<bool> tracks) { d_tracks = tracks ? *tracks : -1; }
    void want_tracking() { d_is_tracking_wanted = true; }
    /// See receiver::set_real_time(). Only the thread that drives the pipeline may call it.
    void set_real_time(double sample_rate, double queue_seconds);
    receiver_load load() const;

    /// Each frame, decoded, or demapped if it carries repairs.
    std::vector<received_frame> decode(const received_burst& burst, const true_channel* truth);
    /// Tries frames again that have been repaired. Within the listener, idle threads take a share.
    void decode_again(const std::vector<received_frame*>& frames);
    /// Takes frames back that are no longer needed, so that their memory serves a later burst.
    /// Collecting them took so many seconds.
    void recycle(std::vector<received_frame> frames, double seconds);

    /// With one thread, submit() does all the work itself, unless it has a queue to keep.
    void start(int threads, listener on_frames);
    /// Waits while as many bursts are under way as may be, which bounds the memory. This and
    /// drain() throw what a worker or the listener threw.
    void submit(const acquisition& found, std::vector<cfloat> samples);
    /// Waits for all bursts, for up to so many seconds. Returns whether they have come.
    bool drain(double seconds);
    /// Ends the threads, and drops the bursts that they have not begun.
    void stop();

private:
    struct worker {
        worker(air_format_ptr link, std::optional<int> address)
            : estimator(std::move(link), address)
        {
        }
        channel_estimator estimator;
        iterative_decoder decoder;
        std::vector<measured_frame> measured;
        received_burst burst;
    };
    struct options {
        int max_passes;
        std::optional<bool> tracks;
        bool is_live;
        work_budget::allowance allowed = {};
    };
    struct task {
        acquisition found;
        std::vector<cfloat> samples;
        options chosen;
        channel_track::turn turn;
        stopwatch waiting = {};
        std::optional<std::vector<received_frame>> frames = {};
    };
    using lock_type = std::unique_lock<std::mutex>;

    std::vector<received_frame> run(worker& own, const received_burst& burst,
                                    const true_channel* truth, options chosen,
                                    channel_track::turn turn);
    void decode_frames(worker& own, std::vector<received_frame>& frames, const options& chosen,
                       frame_looks* looks);
    options settings() const;
    work_budget::allowance allowance_for(const acquisition& found, double waited);
    void add_thread();
    void work(worker& own);
    void repair(worker& own, lock_type& lock);
    void unlocked(lock_type& lock, const std::function<void()>& step);
    void rethrow();

    const air_format_ptr d_link;
    const std::optional<int> d_address;
    std::atomic<int> d_max_passes = iterative_decoder::default_passes;
    std::atomic<int> d_tracks = -1; ///< for nothing. An atomic optional would need libatomic
    std::atomic<bool> d_is_tracking_wanted = false;
    channel_track d_track;
    std::optional<worker> d_callers_worker;
    listener d_listener;
    std::vector<std::thread> d_threads;
    double d_queue_samples = 0;
    received_burst d_matched;           ///< the caller's last burst
    options d_last_chosen{};            ///< for that
    mutable std::mutex d_records_mutex; ///< for the next two
    receiver_load d_load;
    std::vector<std::vector<received_frame>> d_spares;

    std::mutex d_mutex;
    std::condition_variable d_submitted, d_done;
    std::deque<task> d_tasks;               ///< in order
    size_t d_started = 0;                   ///< the first so many have a worker, or have had
    worker* d_collector = nullptr;          ///< of the thread that is in the listener
    std::vector<received_frame*> d_repairs; ///< that no thread has begun
    size_t d_open_repairs = 0;
    bool d_is_ending = false;
    std::exception_ptr d_error;
};

/// For callers that take a frame at a time: whether a burst is another than that of these frames.
template <typename Frames>
bool opens_burst(const received_burst& burst, const Frames& frames)
{
    return burst.found.frame == 0 || frames.empty() ||
           frames[0].report.found.start != burst.found.start;
}

} // namespace gr::otfsftn::kernel
