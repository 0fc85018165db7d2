// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"

#include <deque>
#include <mutex>

namespace gr::otfsftn::virtual_radio
{

/// When a radio's transmitter is on, in the past and as far as its bursts are written ahead.
/// The transmit chain sets it, and the receive chain reads it from another thread.
class keying
{
public:
    /// On from this time until further notice, unless it is on already.
    void turn_on(int64_t time_ns);
    /// Off from this time, unless it is off already.
    void turn_off(int64_t time_ns);

    /// The latest time in this span from which the transmitter is on for so long until the span's
    /// end, or else the span's beginning.
    int64_t last_time_with(int64_t on_ns, span time_ns) const;
    /// The parts of this time in which the transmitter is off, in samples at this rate.
    std::vector<span> off_during(span time, double rate) const;

private:
    mutable std::mutex d_mutex;
    std::deque<span> d_on_ns; ///< in order
};

} // namespace gr::otfsftn::virtual_radio
