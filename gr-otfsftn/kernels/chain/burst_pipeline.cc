// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/burst_pipeline.h"

#include "kernels/numerics/require.h"
#include "kernels/synchronization/matched_burst.h"

#include <utility>

namespace gr::otfsftn::kernel
{

burst_pipeline::burst_pipeline(air_format_ptr link, std::optional<int> address)
    : plans(link), d_link(link), d_address(address)
{
    require_range("the address", address.value_or(0), 0, air_header::max_sender);
    shown.equalized.resize(link->payload_symbols());
}

burst_pipeline::options burst_pipeline::settings() const
{
    const int tracks = d_tracks;
    return {d_max_passes,
            tracks >= 0 || d_is_tracking_wanted ? std::optional(tracks != 0) : std::nullopt};
}

void burst_pipeline::show(const received_frame& frame)
{
    shown.plan = frame.plan;
    shown.format = frame.format;
    shown.channel = frame.channel;
    if (frame.plan)
        shown.equalized = frame.equalized;
}

std::vector<received_frame> burst_pipeline::run(worker& own, const received_burst& burst,
                                                const true_channel* truth, options chosen,
                                                channel_track::turn turn)
{
    const auto offer = turn.offer = std::make_shared<frames_offer>();
    own.estimator.set_tracking(chosen.tracks);
    auto measured = own.estimator.measure(burst, false, truth, std::move(turn));
    std::vector<received_frame> frames(measured.size());
    for (size_t f = 0; f < frames.size(); ++f)
        static_cast<measured_frame&>(frames[f]) = std::move(measured[f]);
    if (!frames[0].report.has_header())
        return frames;

    own.decoder.set_max_passes(chosen.max_passes);
    std::optional<frame_looks> looks;
    if (offer->is_taken && !truth)
        looks.emplace(*d_link);
    for (auto& frame : frames) {
        const auto& header = frame.report.header;
        const auto plan = plans.find(frame.report, frame.format);
        if (!plan || header.length > plan->payload_bytes()) {
            frame.report.status = frame_status::unknown_plan;
            continue;
        }
        frame.plan = plan;
        header.is_repair() ? own.decoder.demap(frame) : own.decoder.decode(frame);
        if (looks)
            own.decoder.add_looks(frame, *looks);
    }
    if (looks)
        offer->give(looks->run(burst.found));
    return frames;
}

std::vector<received_frame> burst_pipeline::decode(const received_burst& burst,
                                                   const true_channel* truth)
{
    if (!d_threads.empty())
        throw std::logic_error("a receiver whose threads run takes bursts only through submit()");
    if (!d_callers_worker)
        d_callers_worker.emplace(d_link, d_address);
    return run(*d_callers_worker, burst, truth, settings(), d_track.next(burst.found));
}

void burst_pipeline::decode_again(const std::vector<received_frame*>& frames)
{
    lock_type lock(d_mutex);
    if (!d_collector) {
        for (auto* frame : frames)
            d_callers_worker->decoder.decode(*frame);
        return;
    }
    d_repairs = frames;
    d_open_repairs = frames.size();
    d_submitted.notify_all();
    while (!d_repairs.empty())
        repair(*d_collector, lock);
    d_done.wait(lock, [&] { return d_open_repairs == 0; });
}

void burst_pipeline::repair(worker& own, lock_type& lock)
{
    auto* frame = d_repairs.back();
    d_repairs.pop_back();
    own.decoder.set_max_passes(d_tasks.front().chosen.max_passes);
    unlocked(lock, [&] { own.decoder.decode(*frame); });
    if (--d_open_repairs == 0)
        d_done.notify_all();
}

void burst_pipeline::unlocked(lock_type& lock, const std::function<void()>& step)
{
    std::exception_ptr error;
    lock.unlock();
    try {
        step();
    } catch (...) {
        error = std::current_exception();
    }
    lock.lock();
    d_error = d_error ? d_error : error;
}

void burst_pipeline::work(worker& own)
{
    lock_type lock(d_mutex);
    while (true) {
        d_submitted.wait(
            lock, [&] { return d_is_ending || !d_repairs.empty() || d_started < d_tasks.size(); });
        if (!d_repairs.empty()) {
            repair(own, lock);
            continue;
        }
        if (d_is_ending)
            return;
        task& mine = d_tasks[d_started++];
        std::vector<received_frame> frames;
        unlocked(lock, [&] {
            // Whatever is thrown, the turn ends, so that the next burst does not wait for it.
            auto turn = std::move(mine.turn);
            frames = run(own, match_burst(d_link->pulse(), mine.found, mine.samples), nullptr,
                         mine.chosen, std::move(turn));
        });
        mine.frames = std::move(frames);

        // Whoever finishes the oldest burst collects, and goes on while later ones are ready.
        while (!d_collector && !d_tasks.empty() && d_tasks.front().frames) {
            d_collector = &own;
            if (auto& oldest = *d_tasks.front().frames; !oldest.empty())
                unlocked(lock, [&] { d_listener(std::move(oldest)); });
            d_collector = nullptr;
            d_tasks.pop_front();
            --d_started;
            d_done.notify_all();
        }
    }
}

void burst_pipeline::rethrow()
{
    if (d_error)
        std::rethrow_exception(std::exchange(d_error, nullptr));
}

void burst_pipeline::start(int threads, listener on_frames)
{
    require_range("the threads", threads, 1, max_threads);
    stop();
    d_listener = std::move(on_frames);
    for (int t = 0; threads > 1 && t < threads; ++t)
        d_threads.emplace_back(
            [this, own = std::make_shared<worker>(d_link, d_address)] { work(*own); });
}

void burst_pipeline::stop()
{
    lock_type lock(d_mutex);
    d_is_ending = true;
    d_submitted.notify_all();
    lock.unlock();
    for (auto& thread : std::exchange(d_threads, {}))
        thread.join();
    d_tasks.clear();
    d_started = 0;
    d_is_ending = false;
    d_listener = nullptr;
}

void burst_pipeline::submit(const acquisition& found, std::vector<cfloat> samples)
{
    if (!d_listener)
        throw std::logic_error("a receiver takes bursts through submit() only after start()");
    if (d_threads.empty())
        return d_listener(decode(match_burst(d_link->pulse(), found, samples), nullptr));
    // More bursts under way keep the threads busier, and make feedback later. Those after an
    // announcement may need its plan. Without a head it cannot be told here, but its sender then
    // leaves so many bursts.
    constexpr size_t announcement_hold = 32;
    // Bursts without frames may pile up behind an exact design, so that a radio is not held up.
    constexpr size_t most_short_bursts = 256;
    const size_t depth =
        std::min(d_threads.size() * 5 / 4 + 1, found.header ? SIZE_MAX : announcement_hold);
    const bool announces = found.header && found.header->content == air_content::announcement;

    lock_type lock(d_mutex);
    d_done.wait(lock, [&] {
        const auto is_long = [](const task& one) {
            return !one.found.header || one.found.header->sent_frames();
        };
        return size_t(std::count_if(d_tasks.begin(), d_tasks.end(), is_long)) < depth &&
               d_tasks.size() < depth + most_short_bursts;
    });
    d_tasks.push_back({found, std::move(samples), settings(), d_track.next(found)});
    d_submitted.notify_one();
    d_done.wait(lock, [&] { return !announces || d_tasks.empty(); });
    rethrow();
}

bool burst_pipeline::drain(double seconds)
{
    lock_type lock(d_mutex);
    const bool drained = d_done.wait_for(lock, std::chrono::duration<double>(seconds),
                                         [&] { return d_tasks.empty(); });
    rethrow();
    return drained;
}

} // namespace gr::otfsftn::kernel
