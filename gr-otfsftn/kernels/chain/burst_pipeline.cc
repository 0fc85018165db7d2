// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/burst_pipeline.h"

#include "kernels/numerics/require.h"
#include "kernels/synchronization/matched_burst.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// The samples that may wait for a thread, whatever their rate: 32 MiB.
constexpr double longest_queue = 1 << 22;

/// What a burst counts for against the budget.
int passes_of(const std::vector<received_frame>& frames)
{
    int passes = 0;
    for (const auto& frame : frames)
        passes += frame.report.has_header() ? std::max(frame.report.passes, 1) : 0;
    return passes;
}

thrift thrift_under(const work_budget::allowance& allowed)
{
    if (!allowed.is_thrifty)
        return thrift::none;
    return allowed.budget < 1 ? thrift::hasty : thrift::sparing;
}

} // namespace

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
            tracks >= 0 || d_is_tracking_wanted ? std::optional(tracks != 0) : std::nullopt,
            d_queue_samples > 0};
}

void burst_pipeline::show(const received_frame& frame)
{
    shown.plan = frame.plan;
    shown.format = frame.format;
    shown.channel = frame.channel;
    if (frame.plan)
        shown.equalized = frame.equalized;
}

void burst_pipeline::set_real_time(double sample_rate, double queue_seconds)
{
    if (!(queue_seconds >= 0))
        throw std::invalid_argument("the queue must last 0 or more seconds");
    budget.set_sample_rate(sample_rate);
    d_queue_samples = sample_rate > 0 ? std::min(sample_rate * queue_seconds, longest_queue) : 0;
}

work_budget::allowance burst_pipeline::allowance_for(const acquisition& found, double waited)
{
    // A frame with its pilots, in the layout that the header names.
    const int n = d_link->payload_symbols(), slot = found.header ? found.header->slot : 0;
    const int symbols =
        slot > 0 ? n + (n + slot - 1) / slot * (2 * d_link->guard() + 1) : d_link->stride();
    return budget.allow(found, symbols * d_link->pulse().sps(), waited);
}

receiver_load burst_pipeline::load() const
{
    const std::lock_guard lock(d_records_mutex);
    auto load = d_load;
    load.following = d_track.seconds();
    return load;
}

void burst_pipeline::recycle(std::vector<received_frame> frames, double seconds)
{
    for (auto& frame : frames)
        frame.clear();
    const std::lock_guard lock(d_records_mutex);
    d_load.collecting += seconds;
    if (d_spares.size() <= max_threads)
        d_spares.push_back(std::move(frames));
}

std::vector<received_frame> burst_pipeline::run(worker& own, const received_burst& burst,
                                                const true_channel* truth, options chosen,
                                                channel_track::turn turn)
{
    const auto offer = turn.offer = std::make_shared<frames_offer>();
    own.estimator.set_tracking(chosen.tracks);
    own.measured =
        own.estimator.measure(burst, false, truth, std::move(turn), std::move(own.measured));
    std::vector<received_frame> frames;
    if (const std::lock_guard lock(d_records_mutex); !d_spares.empty()) {
        frames = std::move(d_spares.back());
        d_spares.pop_back();
    }
    frames.resize(own.measured.size());
    for (size_t f = 0; f < frames.size(); ++f)
        std::swap(static_cast<measured_frame&>(frames[f]), own.measured[f]);
    if (!frames[0].report.has_header())
        return frames;

    std::optional<frame_looks> looks;
    if (offer->is_taken && !truth)
        looks.emplace(*d_link);
    decode_frames(own, frames, chosen, looks ? &*looks : nullptr);
    if (looks)
        offer->give(looks->run(burst.found));
    return frames;
}

void burst_pipeline::decode_frames(worker& own, std::vector<received_frame>& frames,
                                   const options& chosen, frame_looks* looks)
{
    const auto& allowed = chosen.allowed;
    const double share = std::clamp<double>(allowed.passes / frames.size(), 1, chosen.max_passes);
    double left = allowed.passes, later = frames.size();
    bool is_short = left < later;
    own.decoder.set_thrift(thrift_under(allowed));
    for (auto& frame : frames) {
        auto& report = frame.report;
        // A hard frame may borrow from those after it, up to half of what they have to spare.
        const int most = std::clamp<double>(left - --later * (1 + share) / 2, 1, chosen.max_passes);
        own.decoder.set_max_passes(most);
        const auto plan = plans.find(report, frame.format);
        if (!plan || report.header.length > plan->payload_bytes()) {
            report.status = frame_status::unknown_plan;
        } else {
            frame.plan = plan;
            report.header.is_repair() ? own.decoder.demap(frame) : own.decoder.decode(frame);
            if (looks)
                own.decoder.add_looks(frame, *looks);
        }
        left -= std::max(report.passes, 1);
        is_short |= most < chosen.max_passes && report.passes == most &&
                    report.status == frame_status::bad_payload;
        report.budget = allowed.budget;
        report.most_passes = share;
    }
    const std::lock_guard lock(d_records_mutex);
    d_load.shed_bursts += is_short && allowed.is_measured;
}

std::vector<received_frame> burst_pipeline::decode(const received_burst& burst,
                                                   const true_channel* truth)
{
    if (!d_threads.empty())
        throw std::logic_error("a receiver whose threads run takes bursts only through submit()");
    if (!d_callers_worker)
        d_callers_worker.emplace(d_link, d_address);
    d_last_chosen = settings();
    d_last_chosen.allowed = allowance_for(burst.found, 0);
    return run(*d_callers_worker, burst, truth, d_last_chosen, d_track.next(burst.found));
}

void burst_pipeline::decode_again(const std::vector<received_frame*>& frames)
{
    lock_type lock(d_mutex);
    d_repairs = frames;
    d_open_repairs = frames.size();
    d_submitted.notify_all();
    while (!d_repairs.empty())
        repair(d_collector ? *d_collector : *d_callers_worker, lock);
    d_done.wait(lock, [&] { return d_open_repairs == 0; });
    if (!d_collector)
        rethrow();
}

void burst_pipeline::repair(worker& own, lock_type& lock)
{
    auto* frame = d_repairs.back();
    d_repairs.pop_back();
    const auto& chosen = d_collector ? d_tasks.front().chosen : d_last_chosen;
    own.decoder.set_thrift(thrift_under(chosen.allowed));
    own.decoder.set_max_passes(
        std::clamp<double>(std::ceil(frame->report.most_passes), 1, chosen.max_passes));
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
        mine.chosen.allowed = allowance_for(mine.found, mine.waiting.seconds());
        const stopwatch busy;
        std::vector<received_frame> frames;
        unlocked(lock, [&] {
            // Whatever is thrown, the turn ends, so that the next burst does not wait for it.
            auto turn = std::move(mine.turn);
            match_burst(d_link->pulse(), mine.found, mine.samples, own.burst);
            frames = run(own, own.burst, nullptr, mine.chosen, std::move(turn));
        });
        const int passes = passes_of(frames);
        mine.frames = std::move(frames);

        // Whoever finishes the oldest burst collects, and goes on while later ones are ready.
        while (!d_collector && !d_tasks.empty() && d_tasks.front().frames) {
            d_collector = &own;
            if (auto& oldest = *d_tasks.front().frames; !oldest.empty())
                unlocked(lock, [&] { d_listener(std::move(oldest)); });
            d_collector = nullptr;
            const std::lock_guard records(d_records_mutex);
            if (d_tasks.front().chosen.is_live)
                d_load.longest_delay =
                    std::max(d_load.longest_delay, d_tasks.front().waiting.seconds());
            d_tasks.pop_front();
            --d_started;
            d_done.notify_all();
        }
        budget.note_work(busy.seconds(), passes);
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
    budget.set_threads(threads);
    for (int t = 0; threads > 1 && t < threads; ++t)
        add_thread();
}

void burst_pipeline::add_thread()
{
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
    if (d_threads.empty() && d_queue_samples > 0)
        add_thread();
    if (d_threads.empty()) {
        const stopwatch busy;
        match_burst(d_link->pulse(), found, samples, d_matched);
        auto frames = decode(d_matched, nullptr);
        const int passes = passes_of(frames);
        d_listener(std::move(frames));
        return budget.note_work(busy.seconds(), passes);
    }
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
        size_t queued = 0;
        for (const auto& one : d_tasks)
            queued += one.samples.size();
        const bool has_room =
            size_t(std::count_if(d_tasks.begin(), d_tasks.end(), is_long)) < depth ||
            (queued < d_queue_samples && (found.header || d_tasks.size() < announcement_hold));
        return has_room && d_tasks.size() < depth + most_short_bursts;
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
