// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/station/station_exchange.h"

#include <thread>
#include <utility>

namespace gr::otfsftn
{
namespace
{

/// Pieces are joined up to so many samples, which spreads the cost of entering Python.
constexpr size_t longest_piece = 1 << 15;
/// A radio's clock is taken to run at no less than this share of the host's, and a radio to have
/// stopped after so many seconds without samples.
constexpr double slowest_clock = 0.999, longest_stall = 0.25;

} // namespace

void station_exchange::begin_run(bool is_real_time)
{
    const std::lock_guard lock(d_mutex);
    d_is_real_time = is_real_time;
    d_input_has_ended = d_output_has_ended = false;
    d_latest.reset();
    // The station may have answered its last piece while the flowgraph stood.
    drop_sent();
    // A restart has emptied the buffers. Two stations in one flowgraph would wait for each other.
    if (!is_real_time) {
        d_resumed_at = d_arrived = std::max(d_arrived, d_sent_end);
        d_heard.push_back({d_resumed_at, {}});
    }
    d_heard_more.notify_all();
}

void station_exchange::hear(const gr_complex* samples, size_t n, uint64_t lost,
                            std::optional<radio_time> time, double rate)
{
    const std::lock_guard lock(d_mutex);
    d_arrived += lost;
    d_has_times = time.has_value();
    d_anchor = {d_arrived, time.value_or(radio_time{0, d_arrived / rate}), rate};
    if (d_is_real_time && !d_heard.empty() &&
        d_arrived - d_heard.front().position > d_settings.most_waiting)
        for (const auto& stale : std::exchange(d_heard, {}))
            dropped_samples += stale.samples.size();
    if (d_heard.empty() || lost || d_heard.back().samples.size() >= longest_piece)
        d_heard.push_back({d_arrived, {}});
    d_heard.back().samples.insert(d_heard.back().samples.end(), samples, samples + n);
    d_arrived += n;

    const double now = seconds();
    double position = d_arrived;
    if (d_latest && now - d_latest->first < longest_stall)
        position =
            std::max(position, d_latest->second + (now - d_latest->first) * slowest_clock * rate);
    // Samples that were lost untold must not leave the estimate ahead for long.
    d_latest = {now, std::min(position, d_arrived + longest_stall * rate)};
    d_heard_more.notify_all();
}

bool station_exchange::await_answer(double wait)
{
    std::unique_lock lock(d_mutex);
    return await(lock, d_answered_more, wait,
                 [&] { return d_input_has_ended || (d_heard.empty() && !d_is_busy); });
}

void station_exchange::end_input()
{
    const std::lock_guard lock(d_mutex);
    d_input_has_ended = true;
    d_latest.reset();
    d_sent_more.notify_all();
}

std::optional<station_exchange::piece> station_exchange::take_heard(double wait)
{
    std::unique_lock lock(d_mutex);
    if (!await(lock, d_heard_more, wait, [&] { return !d_heard.empty(); }))
        return std::nullopt;
    auto heard = std::move(d_heard.front());
    d_heard.pop_front();
    d_answered = heard.position;
    d_taken = heard.position + heard.samples.size();
    d_is_busy = true;
    return heard;
}

void station_exchange::note_answered()
{
    const std::lock_guard lock(d_mutex);
    d_answered = d_taken;
    d_is_busy = false;
    d_answered_more.notify_all();
}

uint64_t station_exchange::backlog() const
{
    const std::lock_guard lock(d_mutex);
    return d_arrived - d_answered;
}

std::optional<uint64_t> station_exchange::radio_position(uint64_t wanted, double wait)
{
    const auto position = [&]() -> std::optional<uint64_t> {
        const std::lock_guard lock(d_mutex);
        const double now = seconds();
        if (!d_is_real_time || !d_latest || now - d_latest->first > longest_stall)
            return std::nullopt;
        return d_latest->second + (now - d_latest->first) * d_anchor.rate;
    };
    if (const auto first = position())
        wait = std::min(wait, (wanted - std::min(wanted, *first)) / d_settings.sample_rate);
    std::this_thread::sleep_for(std::chrono::duration<double>(wait));
    return position();
}

bool station_exchange::await_room(double wait)
{
    std::unique_lock lock(d_mutex);
    return await(lock, d_has_room, wait,
                 [&] { return d_waiting_output <= d_settings.most_waiting; });
}

void station_exchange::put(piece sent)
{
    const std::lock_guard lock(d_mutex);
    d_sent_end = std::max(d_sent_end, sent.position + sent.samples.size());
    // A stream resumes where the input does. More samples would delay all that follow.
    if (!is_timed() && sent.position < d_resumed_at) {
        const auto stale = std::min<uint64_t>(d_resumed_at - sent.position, sent.samples.size());
        sent.samples.erase(sent.samples.begin(), sent.samples.begin() + stale);
        sent.position += stale;
    }
    if (d_output_has_ended || sent.samples.empty())
        return;
    d_waiting_output += sent.samples.size();
    d_sent.push_back(std::move(sent));
    d_sent_more.notify_all();
}

std::optional<station_exchange::piece> station_exchange::take_sent(double wait)
{
    std::unique_lock lock(d_mutex);
    await(lock, d_sent_more, wait, [&] { return !d_sent.empty() || d_input_has_ended; });
    if (d_sent.empty())
        return std::nullopt;
    auto sent = std::move(d_sent.front());
    d_sent.pop_front();
    d_waiting_output -= sent.samples.size();
    d_has_room.notify_all();
    return sent;
}

bool station_exchange::has_ended() const
{
    const std::lock_guard lock(d_mutex);
    return d_input_has_ended && d_sent.empty();
}

pmt::pmt_t station_exchange::time_of(uint64_t position) const
{
    const std::lock_guard lock(d_mutex);
    return d_anchor.time.after(int64_t(position - d_anchor.position) / d_anchor.rate);
}

void station_exchange::stop_output(bool has_ended)
{
    const std::lock_guard lock(d_mutex);
    d_output_has_ended = has_ended;
    drop_sent();
}

void station_exchange::drop_sent()
{
    d_sent.clear();
    d_waiting_output = 0;
    d_has_room.notify_all();
}

} // namespace gr::otfsftn
