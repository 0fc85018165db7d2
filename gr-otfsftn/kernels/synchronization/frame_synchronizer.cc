// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/air/rules.h"
#include "kernels/synchronization/input_check.h"
#include "kernels/synchronization/matched_burst.h"
#include "kernels/synchronization/synchronizer_state.h"

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// The symbols at a burst's end that no pilot needs.
constexpr int spare_symbols = 2;

} // namespace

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
