// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"
#include "blocks/common/wiring.h"

#include <chrono>
#include <cmath>

namespace gr::otfsftn
{

inline const pmt::pmt_t time_key = pmt::intern("tx_time");

/// A time in gr-uhd's form.
struct radio_time {
    uint64_t seconds;
    double fraction;

    /// Nothing for what is no tuple of whole seconds and a fraction.
    static std::optional<radio_time> from(const pmt::pmt_t& time)
    {
        if (!pmt::is_tuple(time) || pmt::length(time) != 2)
            return std::nullopt;
        const auto whole = pmt::tuple_ref(time, 0), part = pmt::tuple_ref(time, 1);
        if (!(pmt::is_uint64(whole) || (pmt::is_integer(whole) && pmt::to_long(whole) >= 0)) ||
            !(pmt::is_real(part) && pmt::to_double(part) >= 0 && pmt::to_double(part) < 1e9))
            return std::nullopt;
        return radio_time{pmt::to_uint64(whole), pmt::to_double(part)};
    }

    /// The tuple for so many seconds later, or for zero if that lies before it.
    pmt::pmt_t after(double offset) const
    {
        const double sum = std::max(fraction + offset, -static_cast<double>(seconds));
        const double carry = std::floor(sum);
        return pmt::make_tuple(pmt::from_uint64(seconds + static_cast<int64_t>(carry)),
                               pmt::from_double(sum - carry));
    }
};

/// Times the bursts from the first that has a `tx_time` on, and pushes the last one out.
///
/// gr-uhd gives an untimed burst the last time that it saw, which has passed, and the radio drops
/// it. So each gets the earliest time that is sure to lie ahead.
class burst_clock
{
public:
    /// Filters and buffers downstream hold the end of a burst until more comes. So a packet of
    /// zeros follows once nothing has come for a while.
    static constexpr size_t default_flush = 32768;

    explicit burst_clock(size_t flush_samples) : d_flush_samples(flush_samples) {}

    /// Takes a burst's own time from its tags, or gives it one.
    void stamp(frame<gr_complex>& burst, double sample_rate)
    {
        d_last_burst = clock::now();
        if (const auto given = radio_time::from(burst.find(time_key))) {
            d_given = given;
            d_given_at = *d_last_burst;
            d_free_after = 0;
        }
        if (!d_given)
            return;
        const std::chrono::duration<double> elapsed = *d_last_burst - d_given_at;
        const double start = std::max(d_free_after, elapsed.count() * clock_tolerance);
        burst.set(time_key, d_given->after(start));
        d_free_after = start + burst.items.size() / sample_rate + gap_seconds;
    }

    /// Makes the next packet of a pause, and takes it off the samples that are left of that.
    void continue_pause(uint64_t& left, frame<gr_complex>& zeros, double sample_rate)
    {
        zeros.items.assign(std::min(left, pause_packet), 0);
        left -= zeros.items.size();
        stamp(zeros, sample_rate);
    }

    /// While a burst is being written, the silence after it has not begun.
    void note_writing()
    {
        d_last_burst = d_last_burst ? std::optional(clock::now()) : std::nullopt;
    }
    /// For a block's start(). A stream ends with a flush only if something would keep its end.
    void start(gr::block& owner) { d_flushes_at_end = is_held_back_after(owner); }
    bool owes_flush(bool is_ending) const
    {
        return d_flush_samples && d_last_burst && (!is_ending || d_flushes_at_end);
    }
    bool is_flush_due(bool is_ending) const
    {
        return owes_flush(is_ending) && (is_ending || clock::now() - *d_last_burst > flush_delay);
    }

    void flush(frame<gr_complex>& zeros, double sample_rate)
    {
        zeros.items.resize(d_flush_samples);
        stamp(zeros, sample_rate);
        d_last_burst.reset();
    }

    /// After a restart: zeros in place of a burst that was cut, if a block downstream still waits
    /// for it. That block would otherwise cut all later bursts at the wrong places.
    void replace_cut_burst(gr::block& owner, frame<gr_complex>& zeros, double sample_rate)
    {
        zeros.items.resize(awaited_packet(owner));
        if (!zeros.items.empty())
            stamp(zeros, sample_rate);
    }

private:
    using clock = std::chrono::steady_clock;
    /// So many zeros fit any buffer that a burst does.
    static constexpr uint64_t pause_packet = 4096;
    /// An FPGA finds a burst late that is timed at the very end of the one before.
    static constexpr double gap_seconds = 20e-6;
    /// The radio's clock may run this much faster than the host's.
    static constexpr double clock_tolerance = 1.0001;
    /// Longer than a busy program takes between two PDUs, and shorter than a person notices.
    static constexpr std::chrono::milliseconds flush_delay{100};

    const size_t d_flush_samples;
    bool d_flushes_at_end = false;
    std::optional<radio_time> d_given;
    clock::time_point d_given_at;
    double d_free_after = 0; ///< seconds from the given time
    std::optional<clock::time_point> d_last_burst;
};

} // namespace gr::otfsftn
