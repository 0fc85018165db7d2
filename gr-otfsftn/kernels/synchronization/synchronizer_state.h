// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/estimation/channel_estimator.h"
#include "kernels/synchronization/clock_tracker.h"
#include "kernels/synchronization/front_end.h"
#include "kernels/synchronization/input_gaps.h"
#include "kernels/synchronization/preamble_match.h"
#include "kernels/synchronization/search_guard.h"

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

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
    /// The symbols between the points at which the search is set up anew.
    static constexpr int step_symbols = 1024;
    /// The repetition test reports a preamble at most this many symbols after its first.
    static constexpr int trigger_delay = 200;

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
    bool read_length(pending_burst& burst);
    void complete_bursts();
    bool complete(pending_burst& burst);

    // In preamble_search.cc.
    void step();
    void watch();
    void take_guarded(int64_t first, size_t n);
    void search();
    void skip_search_to(int64_t sample);
    void confirm();
    std::optional<preamble_match::match> try_match(const trigger& candidate,
                                                   std::optional<bool> is_inverted);

    // In expected_burst.cc.
    void expect_after(const pending_burst& burst, int symbols);
    void meet_expected();
    bool take_expected(const acquisition& last);
    void give_up_expected();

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

} // namespace gr::otfsftn::kernel
