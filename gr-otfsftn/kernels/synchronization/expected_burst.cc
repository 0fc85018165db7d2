// SPDX-License-Identifier: GPL-3.0-or-later
//
// In an unbroken stream each burst begins where the last one ended, and needs no search.
#include "kernels/air/preamble.h"
#include "kernels/air/rules.h"
#include "kernels/synchronization/synchronizer_state.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// A burst within so many symbols of the end of the one before belongs to an unbroken stream.
constexpr int punctuality = preamble_match::timing_reach / 2;

} // namespace

/// Takes a burst whose header has been read, with its symbols up to the next preamble.
void frame_synchronizer::state::expect_after(const pending_burst& burst, int symbols)
{
    const auto& found = burst.found;
    const bool follows =
        d_next_start && std::abs(found.start - *d_next_start) < punctuality * d_sps;
    d_next_start = found.start + (symbols + d_clock.stretch(found, symbols)) * d_sps;
    d_expected.reset();
    if (!follows || !found.header || d_pending.size() > 1)
        return;
    (d_expected = found)->start = *d_next_start;
    d_doubted_from = found.start + preamble::of(found.version).symbols.size() * d_sps;
}

/// Once the expected burst's head has come, that is read in place of a search.
void frame_synchronizer::state::meet_expected()
{
    const int symbols = d_estimator.head().received_symbols() + preamble_match::timing_reach;
    if (end() < d_expected->start + symbols * d_sps)
        return;
    complete_bursts();
    if (!d_pending.empty() || !d_triggers.empty() || !take_expected(acquisition(*d_expected)))
        return give_up_expected();
    const auto& burst = d_pending.front();
    skip_search_to(burst.found.start + preamble::of(burst.found.version).symbols.size() * d_sps);
    d_unscreened.reset();
    if (burst.symbols > symbols + step_symbols)
        d_unscreened = d_searched * d_sps;
}

/// False if it is not there, or is another sender's.
bool frame_synchronizer::state::take_expected(const acquisition& last)
{
    const int version = rules::waveform[last.version];
    const auto match =
        try_match({version, last.start / d_sps, 0, last.carrier_offset}, last.inverted);
    if (!match || !match->is_clear)
        return false;
    auto& burst = d_pending.emplace_back(pending_burst{match->found, false});
    burst.found.lost_before = gaps.lost();
    burst.found.header = last.header;
    burst.was_expected = true;
    if (!read_length(burst))
        return d_pending.clear(), false;
    d_last_starts[version - 1] = match->found.start;
    return true;
}

/// The last burst may have been cut off by a weaker one, so the search goes back over it.
void frame_synchronizer::state::give_up_expected()
{
    if (!std::exchange(d_expected, std::nullopt) || !std::exchange(d_unscreened, std::nullopt))
        return;
    d_triggers.clear();
    skip_search_to(d_doubted_from);
}

} // namespace gr::otfsftn::kernel
