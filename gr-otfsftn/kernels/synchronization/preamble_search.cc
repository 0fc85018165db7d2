// SPDX-License-Identifier: GPL-3.0-or-later
//
// Looks for preambles at any time, but for the stretches that a cheap screen rules out.
#include "kernels/synchronization/preamble_screen.h"
#include "kernels/synchronization/synchronizer_state.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int block = repetition_test::block;
/// Two triggers of one version that lie closer, in symbols, are of one preamble.
constexpr int least_distance = 64;
/// Interference with less than this share of the power does less harm than a filter against it.
constexpr float disturbing_share = 0.15f;

} // namespace

void frame_synchronizer::state::step()
{
    if (end() >= d_next_watch)
        watch();
    d_next_step = std::min(end() + step_symbols * d_sps, d_next_watch);
    if (d_unscreened && d_expected && end() > d_expected->start && d_guard.power() == 0)
        return;

    // Within a burst, another can start only if the first was cut off or is drowned. So the search
    // waits, and catches up only where a cheap screen asks for it.
    const bool is_skipped =
        d_unscreened && d_guard.power() == 0 &&
        !may_hold_preamble(at(*d_unscreened), end() - *d_unscreened, d_sps, bool(d_expected));
    is_skipped ? skip_search_to(end() - trigger_delay * d_sps) : search();
    const bool is_within = !d_pending.empty() && d_pending.front().found.header &&
                           (d_expected || missing() > d_next_step - end()) && d_guard.power() == 0;
    d_unscreened.reset();
    if (is_within)
        d_unscreened =
            is_skipped ? end() - screened_symbols * d_sps : (d_searched - trigger_delay) * d_sps;
}

void frame_synchronizer::state::skip_search_to(int64_t sample)
{
    d_searched = sample / d_sps / block * block;
    d_repetition.restart(d_searched);
}

void frame_synchronizer::state::watch()
{
    // The peaks of a faded or bit-loaded burst must not be taken for interference.
    const int64_t period = search_guard::period * d_sps, count = std::min(end(), period);
    if (d_front_end.band_is_clear() && end() < d_last_burst_end + period)
        d_guard.rest();
    else
        d_guard.watch(at(end() - count), count);
    d_next_watch = end() + count;
}

/// Copies a part of a burst to `work`, without what would hide its preamble or its header.
void frame_synchronizer::state::take_guarded(int64_t first, size_t n)
{
    const size_t history = d_guard.power() > 0 ? d_guard.history() : 0;
    work.assign(at(first - history), at(first) + n);
    d_peaks.blank_impulses(work.data(), work.size());
    if (history &&
        d_guard.power() * n > disturbing_share * real_dot(&work[history], &work[history], n)) {
        d_guard.filter(&work[history], n, d_guarded);
        work.swap(d_guarded);
    } else {
        work.erase(work.begin(), work.begin() + history);
    }
}

void frame_synchronizer::state::search()
{
    const auto& pulse = link->pulse();
    // Only the middle of the RRC need have arrived, so that a long one does not hold a burst back.
    const int ahead = std::min(pulse.rrc_reach(), 32 * d_sps);
    const int64_t blocks = ((end() - ahead) / d_sps - d_searched) / block;
    if (blocks <= 0)
        return;
    const size_t held = d_samples.size();
    d_samples.resize(held + pulse.rrc_reach() - ahead);
    d_filtered.resize(blocks * block);
    const cfloat* samples = at(d_searched * d_sps - pulse.rrc_reach());
    if (d_guard.power() > 0) {
        d_guard.filter(samples, (d_filtered.size() - 1) * d_sps + pulse.rrc().taps(), d_guarded);
        samples = d_guarded.data();
    }
    pulse.rrc().decimate(samples, d_filtered.size(), d_filtered.data());
    d_samples.resize(held);
    d_guard.limit(d_filtered.data(), blocks);
    d_repetition.feed(d_filtered.data(), blocks, d_triggers);
    d_searched += d_filtered.size();
}

std::optional<preamble_match::match>
frame_synchronizer::state::try_match(const trigger& candidate, std::optional<bool> is_inverted)
{
    const auto [first, count] = d_match.window(candidate);
    const int64_t needed = count - link->pulse().rrc_reach();
    take_guarded(first, needed);
    return d_match.confirm(candidate, work.data(), needed, is_inverted);
}

void frame_synchronizer::state::confirm()
{
    for (; !d_triggers.empty(); d_triggers.pop_front()) {
        const auto& candidate = d_triggers.front();
        const auto [first, count] = d_match.window(candidate);
        if (end() < first + int64_t(count) - link->pulse().rrc_reach())
            return;
        const auto match = try_match(candidate, std::nullopt);
        auto& last = d_last_starts[candidate.version - 1];
        if (!match || (last && match->found.start - *last < least_distance * d_sps))
            continue;
        last = match->found.start;
        d_expected.reset();
        d_pending.push_back({match->found, match->is_clear});
        d_pending.back().found.lost_before = gaps.lost();
    }
}

} // namespace gr::otfsftn::kernel
