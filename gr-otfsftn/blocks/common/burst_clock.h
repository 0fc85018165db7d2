// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <cmath>

namespace gr::otfsftn
{

inline const pmt::pmt_t time_key = pmt::intern("tx_time");

/// Times the bursts of a PDU to leave back to back, in gr-uhd's tuple of seconds and a fraction.
class burst_clock
{
public:
    static bool is_time(const pmt::pmt_t& time)
    {
        if (!pmt::is_tuple(time) || pmt::length(time) != 2)
            return false;
        const auto seconds = pmt::tuple_ref(time, 0), fraction = pmt::tuple_ref(time, 1);
        const bool whole =
            pmt::is_uint64(seconds) || (pmt::is_integer(seconds) && pmt::to_long(seconds) >= 0);
        return whole && pmt::is_real(fraction) && pmt::to_double(fraction) >= 0 &&
               pmt::to_double(fraction) < 1e9;
    }

    /// What is no time leaves the bursts untimed.
    void set(const pmt::pmt_t& time)
    {
        d_time.reset();
        if (is_time(time))
            d_time.emplace(pmt::to_uint64(pmt::tuple_ref(time, 0)),
                           pmt::to_double(pmt::tuple_ref(time, 1)));
    }

    /// Tags a burst, and moves on by its length.
    void stamp(frame<gr_complex>& burst, double burst_seconds)
    {
        if (!d_time)
            return;
        auto& [seconds, fraction] = *d_time;
        seconds += static_cast<uint64_t>(fraction);
        fraction -= std::floor(fraction);
        burst.set(time_key, pmt::make_tuple(pmt::from_uint64(seconds), pmt::from_double(fraction)));
        fraction += burst_seconds;
    }

private:
    std::optional<std::pair<uint64_t, double>> d_time;
};

} // namespace gr::otfsftn
