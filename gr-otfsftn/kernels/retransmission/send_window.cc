// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/retransmission/send_window.h"

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr size_t most_grants = 16, most_old_sessions = 16;
/// The timeout doubles this many times.
constexpr int doublings = 3;
/// A receiver that has never answered gets no more polls than this. There may be none.
constexpr int first_polls = 6;
/// The order of TS 38.214, table 5.1.2.1-2, without 0, which marks a frame that is no poll.
constexpr int poll_versions[] = {2, 3, 1};

} // namespace

send_window::send_window(const link_settings& settings, int frames)
    : d_settings(settings), d_frames(frames)
{
}

void send_window::keep(entry frame) { d_kept.push_back(std::move(frame)); }

void send_window::drop_oldest()
{
    d_kept.pop_front();
    ++d_base;
}

void send_window::make_room(int frames)
{
    for (; static_cast<int>(d_kept.size()) + frames > d_frames; ++d_counts.abandoned)
        drop_oldest();
}

send_window::entry* send_window::find(uint16_t sequence)
{
    const uint16_t index = sequence - d_base;
    return index < d_kept.size() ? &d_kept[index] : nullptr;
}

bool send_window::is_new(const acknowledgement& message)
{
    if (message.sender != d_settings.sender || message.epoch != d_settings.epoch ||
        std::count(d_old_sessions.begin(), d_old_sessions.end(), message.session))
        return false;
    if (!d_last || d_last->session == message.session)
        return !d_last || static_cast<int32_t>(message.counter - d_last->counter) > 0;
    d_old_sessions.push_front(d_last->session);
    d_old_sessions.resize(std::min(d_old_sessions.size(), most_old_sessions));
    d_last.reset();
    d_grants.clear();
    d_resends.clear();
    return true;
}

void send_window::take(const acknowledgement& message, double now)
{
    // A base behind this end's is of a receiver that has yet to hear which frames were abandoned.
    const int ahead = static_cast<int16_t>(message.base - d_base);
    if (ahead > static_cast<int>(d_kept.size()) || !is_new(message)) {
        ++d_counts.stale_acknowledgements;
        return;
    }
    for (int i = 0; i < ahead; ++i)
        drop_oldest();
    d_counts.settled += std::max(ahead, 0);
    d_counts.lost += message.lost - (d_last ? std::min(d_last->lost, message.lost) : 0);
    ++d_counts.acknowledgements;
    d_last = message;
    d_last_activity = now;
    d_timeouts = 0;
    d_is_alone = false;

    d_grants.push_back(message);
    if (d_grants.size() > most_grants) {
        d_grants.pop_front();
        d_resends.clear();
    }
}

/// Counts the tries that the first grant asks for, and lists its frames to send whole.
void send_window::begin_grant()
{
    auto& grant = d_grants.front();
    for (const auto& [first, count] : std::exchange(grant.missing, {}))
        for (int i = 0; i < std::min<int>(count, d_frames); ++i)
            if (auto* frame = find(first + i);
                frame && d_resends.size() < d_kept.size() &&
                ++frame->retransmissions <= d_settings.retries)
                d_resends.push_back(first + i);
    for (; !d_kept.empty() && d_kept.front().retransmissions > d_settings.retries;
         ++d_counts.abandoned)
        drop_oldest();
}

std::vector<const send_window::entry*> send_window::take_resends(size_t most)
{
    std::vector<const entry*> frames;
    while (!d_grants.empty()) {
        begin_grant();
        for (; !d_resends.empty() && frames.size() < most; d_resends.pop_front()) {
            const auto* frame = find(d_resends.front());
            if (frame && !frames.empty() &&
                (frame->plan != frames[0]->plan ||
                 d_resends.front() != uint16_t(frames.back()->header.sequence + 1)))
                break;
            if (frame)
                frames.push_back(frame);
        }
        if (!d_resends.empty() || !d_grants.front().shares.empty())
            break;
        d_answers = d_grants.front().counter;
        d_grants.pop_front();
        if (!frames.empty())
            break;
    }
    d_counts.resent_frames += frames.size();
    return frames;
}

std::optional<acknowledgement> send_window::take_grant()
{
    if (d_grants.empty())
        return std::nullopt;
    auto grant = std::move(d_grants.front());
    d_grants.pop_front();
    d_answers = grant.counter;
    for (const auto& wanted : grant.shares)
        if (auto* frame = find(wanted.sequence))
            ++frame->retransmissions;
    return grant;
}

double send_window::deadline() const
{
    return d_last_activity + d_settings.timeout * (1 << std::min(d_timeouts, doublings));
}

std::optional<std::pair<const send_window::entry*, int>> send_window::take_poll(double now)
{
    if (is_settled() || now < deadline())
        return std::nullopt;
    if (d_timeouts >= (d_last ? d_settings.retries : std::min(d_settings.retries, first_polls))) {
        d_is_alone = true;
        return std::nullopt;
    }
    ++d_counts.resent_frames;
    return std::pair{&d_kept.back(), poll_versions[d_timeouts++ % 3]};
}

void send_window::stamp(air_header& header) const
{
    header.lag = static_cast<uint16_t>(header.sequence - d_base);
    header.answers = d_answers % air_header::answer_period;
}

} // namespace gr::otfsftn::kernel
