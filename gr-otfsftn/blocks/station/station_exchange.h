// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/burst_clock.h"

#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>

namespace gr::otfsftn
{

/// What passes between a station's two blocks and the threads that run its logic. A position counts
/// the samples of the input, with those that it lost. Waits are in seconds.
///
/// In real time no call holds up the input. Otherwise the input waits until each piece has been
/// answered, so that the station runs in lockstep.
class station_exchange
{
public:
    struct piece {
        uint64_t position;
        std::vector<gr_complex> samples;
    };
    struct settings {
        double sample_rate;
        size_t most_waiting;       ///< the samples that may wait, each way
        std::optional<bool> timed; ///< by default, if a radio's samples have times
    };

    explicit station_exchange(settings chosen) : d_settings(chosen) {}

    kernel::mailbox<std::vector<uint8_t>> packets{8192};
    /// The samples of a radio that were dropped, since too many were waiting.
    std::atomic<uint64_t> dropped_samples = 0;

    bool is_real_time() const { return d_is_real_time; }
    /// Whether the output is bursts with times, and no stream.
    bool is_timed() const { return d_settings.timed.value_or(d_is_real_time && d_has_times); }

    // For the input's block.
    void begin_run(bool is_real_time);
    /// Takes samples that follow so many lost ones. The first has this time, on a clock that counts
    /// `rate` of them in a second.
    void hear(const gr_complex* samples, size_t n, uint64_t lost, std::optional<radio_time> time,
              double rate);
    bool await_answer(double wait);
    /// The output ends with what it has been given.
    void end_input();
    /// Whether nothing takes the output any more.
    bool has_output_ended() const { return d_output_has_ended; }

    // For the station.
    /// The next piece of the input. In lockstep, a run begins with an empty one.
    std::optional<piece> take_heard(double wait);
    /// The last piece has been dealt with.
    void note_answered();
    /// The samples that have arrived and have yet to be dealt with.
    uint64_t backlog() const;
    /// The position of a radio at this moment, once that is this one or the wait is over. Nothing
    /// while none runs.
    std::optional<uint64_t> radio_position(uint64_t wanted, double wait);
    /// Whether the output takes more.
    bool await_room(double wait);
    void put(piece sent);

    // For the output's block.
    std::optional<piece> take_sent(double wait);
    bool has_ended() const;
    pmt::pmt_t time_of(uint64_t position) const;
    /// Drops what waits. If the output has ended for good, so is all that comes.
    void stop_output(bool has_ended);

private:
    void drop_sent();
    using clock = std::chrono::steady_clock;
    double seconds() const { return std::chrono::duration<double>(clock::now() - d_made).count(); }
    template <typename Condition>
    bool await(std::unique_lock<std::mutex>& lock, std::condition_variable& change, double wait,
               Condition condition)
    {
        return change.wait_for(lock, std::chrono::duration<double>(wait), condition);
    }

    const settings d_settings;
    const clock::time_point d_made = clock::now();
    std::atomic<bool> d_is_real_time = false, d_has_times = false, d_output_has_ended = false;

    mutable std::mutex d_mutex;
    std::condition_variable d_heard_more, d_sent_more, d_has_room, d_answered_more;
    std::deque<piece> d_heard, d_sent;
    uint64_t d_arrived = 0, d_taken = 0, d_answered = 0, d_sent_end = 0; ///< positions
    uint64_t d_resumed_at = 0;
    size_t d_waiting_output = 0;
    bool d_is_busy = false, d_input_has_ended = false;

    /// The radio's time at a position, and its rate.
    struct {
        uint64_t position = 0;
        radio_time time{};
        double rate = 1;
    } d_anchor;
    /// When samples last came, and the radio's position then, which they may lag behind.
    std::optional<std::pair<double, double>> d_latest;
};

} // namespace gr::otfsftn
