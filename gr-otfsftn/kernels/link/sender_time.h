// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/link/link_clock.h"

#include <cmath>
#include <stdexcept>
#include <utility>

namespace gr::otfsftn::kernel
{

/// The time for which a sender makes plans that move, and when it must tell that time.
class sender_time
{
public:
    sender_time(const link_clock& clock, int sps) : d_clock(clock), d_sps(sps) {}

    /// That of the next burst's preamble, in symbols.
    uint64_t next() const { return (d_clock.sent() + d_shift + d_clock.airtime(0)) / d_sps; }

    /// Sets it to that of a radio, on whose clock the next burst begins.
    void leave_at(long double seconds)
    {
        if (!(seconds >= 0 && std::isfinite(seconds)))
            throw std::invalid_argument("a burst's time must be 0 or more seconds");
        const long double wrap = 0x1p48L * d_sps;
        d_shift = std::llround(std::fmod(seconds * d_clock.sample_rate(), wrap)) - d_clock.sent();
        d_is_placed = true;
    }
    /// Whether that has been done for the next burst.
    bool is_placed() const { return d_is_placed; }
    void note_burst() { d_is_placed = false; }

    /// Once for each burst: whether the receiver needs the time for its plans.
    bool is_due(bool plans_move, bool is_first_burst)
    {
        // The receiver carries the time on, but cannot know of a pause.
        const uint64_t breaks = d_clock.now() - d_clock.sent() + d_shift;
        if (std::exchange(d_breaks, breaks) != breaks || !plans_move || is_first_burst)
            d_owed = repeats;
        return plans_move && (d_owed > 0 || next() - d_told >= period);
    }

    void note_told()
    {
        d_told = next();
        d_owed -= d_owed > 0;
    }

private:
    static constexpr uint64_t period = 1 << 17; ///< in symbols
    /// After a break it is told in so many bursts, since none can be decoded without it.
    static constexpr int repeats = 3;

    const link_clock& d_clock;
    const int d_sps;
    uint64_t d_shift = 0;              ///< in samples and modulo 2^64, from the clock to a radio's
    uint64_t d_told = 0, d_breaks = 0; ///< the time last told, and all pauses and shifts so far
    int d_owed = 0;
    bool d_is_placed = false;
};

} // namespace gr::otfsftn::kernel
