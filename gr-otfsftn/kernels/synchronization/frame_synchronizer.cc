// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include "kernels/air/preamble.h"
#include "kernels/air/rules.h"
#include "kernels/estimation/channel_estimator.h"
#include "kernels/synchronization/matched_burst.h"
#include "kernels/synchronization/clock_tracker.h"
#include "kernels/synchronization/front_end.h"
#include "kernels/synchronization/input_check.h"
#include "kernels/synchronization/input_gaps.h"
#include "kernels/synchronization/preamble_match.h"
#include "kernels/synchronization/preamble_screen.h"
#include "kernels/synchronization/search_guard.h"

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int block = repetition_test::block;
/// Two triggers of one version that lie closer, in symbols, are of one preamble.
constexpr int least_distance = 64;
/// Interference with less than this share of the power does less harm than a filter against it.
constexpr float disturbing_share = 0.15f;
/// The symbols between the points at which the search is set up anew.
constexpr int step_symbols = 1024;
/// The repetition test reports a preamble at most this many symbols after its first.
constexpr int trigger_delay = 200;
/// The symbols at a burst's end that no pilot needs.
constexpr int spare_symbols = 2;
/// A burst within so many symbols of the end of the one before belongs to an unbroken stream.
constexpr int punctuality = preamble_match::timing_reach / 2;

} // namespace

class frame_synchronizer::state
{
public:
    explicit state(air_format_ptr format)
        : link(format), d_sps(format->pulse().sps()), d_guard(d_sps),
          d_history((2 * preamble_match::timing_reach + 112) * d_sps + format->pulse().rrc_reach() +
                    d_guard.history()),
          d_samples(d_history), d_first_sample(-d_history), d_match(format), d_estimator(format),
          d_peaks(format->pulse()), d_front_end(format)
    {
    }

    void push(const cfloat* samples, size_t n);
    bool lacks_tail() const;
    void finish();
    std::optional<acquisition> pop_samples(std::vector<cfloat>& samples);

    const air_format_ptr link;
    input_statistics statistics;
    input_gaps gaps;
    std::vector<cfloat> work;
    std::optional<received_burst> popped; ///< of which pop() has frames left to give

private:
    struct pending_burst {
        acquisition found;
        bool is_clear;
        int symbols = 0;                 ///< 0 until the header has been read
        int least_symbols = 0;           ///< with fewer, none of its frames can decode
        air_format_ptr format = nullptr; ///< in its layout, if that is known
        bool is_timed = false;           ///< its clock has been measured
        bool was_expected = false;       ///< it was found without a search
    };

    const cfloat* at(int64_t sample) const { return &d_samples[sample - d_first_sample]; }
    int64_t end() const { return d_first_sample + static_cast<int64_t>(d_samples.size()); }
    /// The samples that the next burst still lacks.
    int64_t missing() const
    {
        return d_pending.front().found.start + length(d_pending.front()) * d_sps - end();
    }
    /// In symbols by our clock.
    int length(const pending_burst& burst) const
    {
        return burst.symbols + d_clock.stretch(burst.found, burst.symbols);
    }
    size_t append(const cfloat* samples, size_t n);
    void bridge(uint64_t lost);
    void discard_old_samples();
    void advance();
    void step();
    void watch();
    void take_guarded(int64_t first, size_t n);
    void search();
    void confirm();
    std::optional<preamble_match::match> try_match(const trigger& candidate,
                                                   std::optional<bool> is_inverted);
    void skip_search_to(int64_t sample);
    void expect_after(const pending_burst& burst, int symbols);
    void meet_expected();
    bool take_expected(const acquisition& last);
    void give_up_expected();
    bool read_length(pending_burst& burst);
    void complete_bursts();
    bool complete(pending_burst& burst);

    const int d_sps;
    search_guard d_guard;
    const int d_history; ///< the samples before a preamble that are still needed
    std::vector<cfloat> d_samples;
    int64_t d_first_sample;
    int64_t d_searched = 0; ///< in symbols
    int64_t d_next_watch = search_guard::first_watch * d_sps, d_next_step = d_next_watch;
    int64_t d_last_burst_end = 0;
    std::optional<int64_t> d_unscreened;   ///< the first such sample, while the search waits
    std::optional<int64_t> d_next_start;   ///< of a burst that would follow the last at once
    std::optional<acquisition> d_expected; ///< the last, with that start, if it followed so itself
    int64_t d_doubted_from = 0;            ///< its samples, which had only a lenient screen
    std::vector<cfloat> d_guarded, d_filtered;
    repetition_test d_repetition;
    std::deque<trigger> d_triggers;
    preamble_match d_match;
    std::deque<pending_burst> d_pending;
    std::optional<int64_t> d_last_starts[2];
    channel_estimator d_estimator;
    peak_repair d_peaks;
    front_end d_front_end;
    clock_tracker d_clock;
    fault_tally d_tally;
    std::deque<std::pair<acquisition, std::vector<cfloat>>> d_complete;
    std::vector<cfloat> d_spare; ///< memory for the next of those
};

void frame_synchronizer::state::push(const cfloat* samples, size_t n)
{
    for (size_t count; n > 0; samples += count, n -= count) {
        bridge(gaps.take(statistics.samples));
        count = append(samples, std::min<uint64_t>(n, gaps.samples_left(statistics.samples)));
    }
}

/// Takes samples, or silence for null, up to the next step, and returns how many.
size_t frame_synchronizer::state::append(const cfloat* samples, size_t n)
{
    // All that can be done is done before each step, so no result depends on where a push ends.
    if (end() >= d_next_step)
        step();
    const size_t count = std::min<int64_t>(n, d_next_step - end());
    discard_old_samples();
    if (samples) {
        d_samples.insert(d_samples.end(), samples, samples + count);
        admit(d_samples.data() + d_samples.size() - count, count, statistics);
    } else {
        gaps.fill(end(), count);
        d_samples.resize(d_samples.size() + count);
    }
    advance();
    return count;
}

/// Silence keeps the timing of a burst that has begun, and is of no use after its end. So a gap of
/// any size costs no more than one burst does.
void frame_synchronizer::state::bridge(uint64_t lost)
{
    if (lost > 0 && d_expected) {
        give_up_expected();
        advance();
    }
    // A preamble that has just come is not yet known.
    const int64_t unknown = trigger_delay * d_sps;
    const int64_t known = end() + (end() - gaps.last_end() >= unknown ? unknown : 0);
    while (lost > 0 && (!d_pending.empty() || end() < known))
        lost -= append(nullptr, lost);
}

void frame_synchronizer::state::advance()
{
    if (d_unscreened && d_expected)
        meet_expected();
    if (!d_unscreened)
        search();
    confirm();
    for (auto burst = d_pending.begin(); burst != d_pending.end();)
        burst = burst->symbols || read_length(*burst) ? std::next(burst) : d_pending.erase(burst);
    complete_bursts();
}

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

void frame_synchronizer::state::discard_old_samples()
{
    int64_t needed =
        std::min(d_repetition.earliest() * d_sps, end() - search_guard::period * d_sps);
    for (const auto& waiting : d_triggers)
        needed = std::min(needed, waiting.symbol * d_sps);
    for (const auto& burst : d_pending)
        needed = std::min(needed, burst.found.start);
    if (d_expected)
        needed = std::min(needed, d_doubted_from);
    const int64_t unused = needed - 2 * preamble_match::timing_reach * d_sps -
                           link->pulse().rrc_reach() - d_guard.history() - d_first_sample;
    // Moving the rest only once it is a small part keeps the cost per sample low.
    if (unused > static_cast<int64_t>(d_samples.size()) * 3 / 4) {
        d_samples.erase(d_samples.begin(), d_samples.begin() + unused);
        d_first_sample += unused;
        gaps.forget_before(d_first_sample);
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

/// False for what turns out to be no burst.
bool frame_synchronizer::state::read_length(pending_burst& burst)
{
    auto& found = burst.found;
    const bool has_head = rules::has_head[found.version];
    if (has_head) {
        const int symbols = d_estimator.head().received_symbols(), n = symbols * d_sps;
        if (found.start + n > end())
            return true;
        take_guarded(found.start, n);
        front_end::correct_roughly(work.data(), n, d_sps, found);
        d_filtered.resize(symbols);
        match_burst(link->pulse(), work.data(), symbols, d_filtered.data());
        const auto [header, drift, first_path] =
            d_estimator.read_head(d_filtered.data(), burst.was_expected);
        if (header ? burst.was_expected && header->sender != found.header->sender : !burst.is_clear)
            return false;
        found.header = header;
        // The pilots show the paths more clearly than the preamble, whose sidelobes can pass for
        // one.
        found.start += header ? std::max(first_path, 0) * d_sps : 0;
        found.carrier_offset += found.inverted ? -drift : drift;
        burst.symbols = burst.least_symbols = symbols;
    }
    if (!has_head || (found.header && is_readable(*found.header, found.version))) {
        const auto header = found.header.value_or(air_header{});
        found.version = header.version;
        const auto& format = burst.format = d_estimator.format_of(header.layout());
        burst.symbols = format->received_symbols(header.sent_frames(), header.control_blocks);
        // No code rate makes up for much more than an eighth of a frame.
        burst.least_symbols = header.sent_frames()
                                  ? format->received_symbols() - format->frame_symbols() / 8
                                  : burst.symbols - d_estimator.head().frame_symbols() / 8;
        d_last_burst_end = std::max(d_last_burst_end, found.start + burst.symbols * d_sps);
        expect_after(burst, air_format::min_lead_in +
                                format->sent_symbols(header.sent_frames(), header.control_blocks));
    }
    ++statistics.detections;
    return true;
}

bool frame_synchronizer::state::lacks_tail() const
{
    if (d_pending.empty() || !d_pending.front().symbols || missing() <= 0)
        return false;
    return missing() <= (d_pending.front().symbols - d_pending.front().least_symbols) * d_sps;
}

void frame_synchronizer::state::finish()
{
    give_up_expected();
    d_unscreened.reset();
    advance();
    while (lacks_tail()) {
        d_samples.resize(d_samples.size() + missing());
        complete_bursts();
    }
}

void frame_synchronizer::state::complete_bursts()
{
    while (!d_pending.empty() && d_pending.front().symbols && missing() <= 0)
        if (complete(d_pending.front()))
            d_pending.pop_front();
}

/// False for a burst that turns out longer than was expected, and must be taken again.
bool frame_synchronizer::state::complete(pending_burst& burst)
{
    auto found = burst.found;
    const int symbols = length(burst);
    d_spare.assign(at(found.start), at(found.start) + symbols * d_sps);
    found.gaps = gaps.within(found.start, d_spare.size(), d_sps);
    const auto pilots = burst.format ? burst_pilots(*burst.format, d_estimator.head().pilots(),
                                                    found.header.value_or(air_header{}))
                                     : std::vector<int>();
    auto seen = d_front_end.correct(d_spare, burst.format.get(), pilots, found, burst.was_expected);
    if (burst.format && !std::exchange(burst.is_timed, true)) {
        d_clock.measure(d_spare, *burst.format, pilots, found, burst.was_expected);
        if (length(burst) > symbols + spare_symbols)
            return false;
    }
    if (const double offset = d_clock.correct(d_spare, burst.symbols, d_sps, found))
        seen.note(radio_fault::clock_offset, offset);
    // What may have been no burst at all, or is no longer whole, says nothing about the radios.
    if ((burst.is_clear || found.header) && found.gaps.empty())
        d_tally.add(seen, statistics);
    found.start = gaps.in_input(found.start);
    d_complete.emplace_back(std::move(found), std::exchange(d_spare, {}));
    return true;
}

std::optional<acquisition> frame_synchronizer::state::pop_samples(std::vector<cfloat>& samples)
{
    if (d_complete.empty())
        return std::nullopt;
    auto [found, corrected] = std::move(d_complete.front());
    d_complete.pop_front();
    d_spare = std::exchange(samples, std::move(corrected));
    return found;
}

frame_synchronizer::frame_synchronizer(air_format_ptr format)
    : d_state(std::make_unique<state>(std::move(format)))
{
}

frame_synchronizer::frame_synchronizer(frame_synchronizer&&) noexcept = default;
frame_synchronizer& frame_synchronizer::operator=(frame_synchronizer&&) noexcept = default;
frame_synchronizer::~frame_synchronizer() = default;

void frame_synchronizer::push(const cfloat* samples, size_t n) { d_state->push(samples, n); }

void frame_synchronizer::expect_gap(uint64_t sample, uint64_t lost)
{
    if (sample < statistics().samples)
        throw std::invalid_argument("a gap must be given before the sample after it is pushed");
    d_state->gaps.expect(sample, lost);
}

bool frame_synchronizer::lacks_tail() const { return d_state->lacks_tail(); }
void frame_synchronizer::finish() { d_state->finish(); }
const input_statistics& frame_synchronizer::statistics() const { return d_state->statistics; }

std::optional<acquisition> frame_synchronizer::pop_samples(std::vector<cfloat>& samples)
{
    return d_state->pop_samples(samples);
}

std::optional<received_burst> frame_synchronizer::pop_burst()
{
    std::optional<received_burst> burst;
    if (const auto found = pop_samples(d_state->work))
        match_burst(d_state->link->pulse(), *found, d_state->work, burst.emplace());
    return burst;
}

std::optional<received_burst> frame_synchronizer::pop()
{
    auto& popped = d_state->popped;
    if (popped && std::exchange(*popped->found.is_wanted_again, false))
        return popped;
    if (!popped || !popped->found.header || ++popped->found.frame >= popped->found.header->frames)
        popped = pop_burst();
    if (popped)
        popped->found.is_wanted_again = std::make_shared<bool>(false);
    return popped;
}

} // namespace gr::otfsftn::kernel
