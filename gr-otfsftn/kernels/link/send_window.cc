// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/send_window.h"

#include <algorithm>
#include <climits>
#include <cmath>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr size_t most_grants = 16, most_sessions = 16, most_departures = 1024;
/// A receiver that has never answered gets no more polls than this. There may be none.
constexpr int first_polls = 6;
/// A receiver holds back all that follows a frame which it still hopes for, so the poll that tells
/// it to stop hoping is sent this often, unless it answers.
constexpr int last_polls = 6;
/// The order of TS 38.214, table 5.1.2.1-2, without 0, which marks a frame that is no poll.
constexpr int poll_versions[] = {2, 3, 1};

} // namespace

send_window::send_window(const link_settings& settings, int frames, link_clock& clock)
    : d_settings(settings), d_frames(frames), d_clock(clock)
{
}

void send_window::keep(entry frame)
{
    if (frame.plan->moment())
        frame.plan = nullptr;
    frame.sent_at = d_clock.sent();
    d_kept.push_back(std::move(frame));
}

void send_window::drop_oldest()
{
    d_kept.pop_front();
    ++d_base;
    d_is_within_abandoned = false;
}

void send_window::abandon_all_but(size_t newest)
{
    for (; d_kept.size() > newest; ++counts.abandoned) {
        const bool goes_on = !d_kept.front().header.last;
        counts.abandoned_pdus += d_kept.front().pieces - d_is_within_abandoned;
        drop_oldest();
        d_is_within_abandoned = goes_on;
    }
}

bool send_window::abandon_before(uint64_t position)
{
    const auto newer = std::find_if(d_kept.begin(), d_kept.end(),
                                    [&](const entry& frame) { return frame.sent_at >= position; });
    if (newer == d_kept.begin())
        return position > d_clock.sent();
    abandon_all_but(d_kept.end() - newer);
    // An answer that passes them says nothing of the round trip.
    while (!d_departures.empty() && int16_t(d_departures[0].sequence - d_base) < 0)
        d_departures.pop_front();
    if (d_kept.empty())
        d_timeouts = d_long_timeouts = 0;
    return d_kept.empty();
}

void send_window::abandon_unsent()
{
    counts.abandoned_pdus += !std::exchange(d_is_within_abandoned, false);
}

size_t send_window::owed_bytes() const
{
    const auto bytes_of = [&](uint16_t sequence) {
        const uint16_t index = sequence - d_base;
        return index < d_kept.size() ? d_kept[index].payload.size() : 0;
    };
    size_t bytes = 0;
    for (const uint16_t sequence : d_resends)
        bytes += bytes_of(sequence);
    for (const auto& grant : d_grants) {
        const bool is_listed = d_grant_is_begun && &grant == &d_grants.front();
        for (const auto& [first, count] : grant.missing)
            for (int i = 0; !is_listed && i < std::min<int>(count, d_frames); ++i)
                bytes += bytes_of(first + i);
        for (const auto& [sequence, run] : grant.shares)
            bytes += std::min(run.bits / 8 + 1, 4 * bytes_of(sequence));
    }
    return bytes;
}

void send_window::begin_data()
{
    // A receiver that hears but is not heard would hold back all that follows a frame still kept.
    if (d_link_is_down)
        abandon_all_but(0);
    d_last_polls = 0;
    d_departing = d_base + d_kept.size();
}

void send_window::note_burst()
{
    d_last_activity = d_clock.now();
    if (const auto sequence = std::exchange(d_departing, std::nullopt); sequence && !d_kept.empty())
        d_departures.push_back({*sequence, d_last_activity});
    if (d_departures.size() > most_departures)
        d_departures.pop_front();
}

void send_window::time_round_trip(const acknowledgement& message)
{
    const uint16_t heard =
        message.shares.empty() ? message.base - 1 : message.shares.back().sequence;
    std::optional<departure> answered;
    for (; !d_departures.empty() && int16_t(heard - d_departures[0].sequence) >= 0;
         d_departures.pop_front())
        answered = d_departures[0];
    // The answer may be to a poll, and then says nothing of the round trip.
    if (answered)
        d_clock.note_round_trip(
            answered->was_polled ? std::nullopt : std::optional(d_clock.now() - answered->end));
}

send_window::entry* send_window::find(uint16_t sequence)
{
    const uint16_t index = sequence - d_base;
    return index < d_kept.size() ? &d_kept[index] : nullptr;
}

const send_window::entry* send_window::offered(uint16_t sequence)
{
    const auto* frame = find(sequence);
    return frame && frame->retransmissions <= d_settings.retries ? frame : nullptr;
}

/// If the message is the newest of a receiver that counts, puts that receiver in force.
bool send_window::follow(const acknowledgement& message)
{
    if (message.sender != d_settings.sender || message.epoch != d_settings.epoch)
        return false;
    const auto known = std::find_if(d_sessions.begin(), d_sessions.end(), [&](const session& one) {
        return one.number == message.session;
    });
    const bool is_in_force = known == d_sessions.begin();
    uint32_t lost = 0;
    if (known != d_sessions.end()) {
        // The late word of a receiver that has stopped can displace the one that runs. That one
        // gets its place back once the other has let a timeout pass.
        // Likewise, a counter that lies very far behind shows that the last one was forged.
        const int32_t ahead = message.counter - known->counter;
        const bool was_misled = ahead < -air_header::answer_period && d_timeouts > 0;
        if ((ahead <= 0 && !was_misled) || !(is_in_force || d_timeouts > 0))
            return false;
        lost = std::min(known->lost, message.lost);
        d_sessions.erase(known);
    }
    while (!is_in_force && !d_grants.empty())
        drop_grant();
    counts.lost += message.lost - lost;
    d_sessions.push_front({message.session, message.counter, message.lost});
    d_sessions.resize(std::min(d_sessions.size(), most_sessions));
    return true;
}

void send_window::take(const acknowledgement& message)
{
    // A base behind this end's is of a receiver that has yet to hear which frames were abandoned.
    const int ahead = static_cast<int16_t>(message.base - d_base);
    const bool is_same_receiver = !d_sessions.empty() && d_sessions[0].number == message.session;
    const uint64_t lost_before = counts.lost;
    if (ahead > static_cast<int>(d_kept.size()) || !follow(message)) {
        ++counts.stale_acknowledgements;
        return;
    }
    for (int i = 0; i < ahead; ++i)
        drop_oldest();
    // Abandoned frames that the receiver has now passed are settled too, or those among them that
    // it calls lost would count twice. Where a new receiver began is known only from its losses.
    const int64_t passed =
        is_same_receiver ? uint16_t(message.base - d_receivers_base) : counts.lost - lost_before;
    const uint64_t late = std::clamp<int64_t>(passed - std::max(ahead, 0), 0, counts.abandoned);
    counts.abandoned -= late;
    counts.settled += std::max(ahead, 0) + late;
    ++counts.acknowledgements;
    time_round_trip(message);
    d_last_activity = d_clock.now();
    d_timeouts = d_long_timeouts = d_last_polls = 0;
    d_link_is_down = false;
    d_receivers_base = message.base;

    // One that asks nothing is answered with the next, and must not crowd out one that does.
    if (d_grants.size() > 1 && d_grants.back().missing.empty() && d_grants.back().shares.empty())
        d_grants.pop_back();
    d_grants.push_back(message);
    if (d_grants.size() > most_grants)
        drop_grant();
}

void send_window::drop_grant()
{
    d_grants.pop_front();
    d_resends.clear();
    d_grant_is_begun = false;
}

/// Whether the frame is kept and had a retry left.
bool send_window::spend_retry(uint16_t sequence)
{
    return offered(sequence) && ++find(sequence)->retransmissions <= d_settings.retries;
}

/// Counts the tries that the first grant asks for, and lists its frames to send whole.
void send_window::begin_grant()
{
    if (std::exchange(d_grant_is_begun, true))
        return;
    auto& grant = d_grants.front();
    for (const auto& [first, count] : grant.missing)
        for (int i = 0; i < std::min<int>(count, d_frames); ++i)
            if (d_resends.size() < d_kept.size() && spend_retry(first + i))
                d_resends.push_back(first + i);
    bool has_bits = false;
    for (const auto& wanted : grant.shares)
        has_bits |= spend_retry(wanted.sequence);
    if (!has_bits)
        grant.shares.clear();
    while (!d_kept.empty() && !offered(d_base))
        abandon_all_but(d_kept.size() - 1);
}

send_window::frame_list
send_window::take_resends(const std::function<bool(const frame_list&, const entry&)>& joins)
{
    frame_list frames;
    while (!d_grants.empty()) {
        begin_grant();
        for (; !d_resends.empty(); d_resends.pop_front()) {
            const auto* frame = find(d_resends.front());
            if (frame && !frames.empty() &&
                (!joins(frames, *frame) ||
                 d_resends.front() != uint16_t(frames.back()->header.sequence + 1)))
                break;
            if (frame)
                frames.push_back(frame);
        }
        if (!d_resends.empty() || !d_grants.front().shares.empty())
            break;
        d_answers = d_grants.front().counter;
        drop_grant();
        if (!frames.empty())
            break;
    }
    counts.resent_frames += frames.size();
    return frames;
}

std::optional<acknowledgement> send_window::take_grant()
{
    if (d_grants.empty())
        return std::nullopt;
    auto grant = std::move(d_grants.front());
    drop_grant();
    d_answers = grant.counter;
    return grant;
}

uint64_t send_window::poll_interval() const
{
    const double doubled = std::ldexp(d_clock.timeout(), d_timeouts);
    return d_link_is_down ? d_clock.patience() : std::min(doubled, 1.0 * d_clock.longest_wait());
}

std::optional<uint64_t> send_window::deadline() const
{
    const bool is_settled = d_kept.empty() || (d_link_is_down && !d_last_polls);
    return is_settled ? std::nullopt : std::optional(d_last_activity + poll_interval());
}

std::optional<std::pair<const send_window::entry*, int>> send_window::take_poll()
{
    if (const auto due = deadline(); !due || d_clock.now() < *due)
        return std::nullopt;
    const int most_polls = std::min(d_settings.retries, d_sessions.empty() ? first_polls : INT_MAX);
    if (!d_link_is_down && d_long_timeouts >= most_polls) {
        d_link_is_down = true;
        // The lag of the last polls tells a receiver that still hears to wait no longer.
        const bool abandons = d_kept.size() > 1;
        abandon_all_but(1);
        d_last_polls = d_sessions.empty() ? abandons : last_polls * (d_receivers_base != d_base);
        if (!d_last_polls)
            return std::nullopt;
    }
    d_last_polls -= d_link_is_down;
    d_long_timeouts += poll_interval() >= d_clock.patience();
    if (!d_departures.empty())
        d_departures.back().was_polled = true;
    ++counts.resent_frames;
    return std::pair{&d_kept.back(), poll_versions[d_timeouts++ % 3]};
}

void send_window::stamp(air_header& header) const
{
    header.lag = static_cast<uint16_t>(header.sequence - d_base);
    // Only a burst without new frames can lie further ahead, and it may name an earlier number.
    const int excess = std::max(header.lag + 1 - (1 << rules::lag_bits[header.version]), 0);
    header.lag -= excess;
    header.sequence -= excess;
    header.answers = d_answers % air_header::answer_period;
}

} // namespace gr::otfsftn::kernel
