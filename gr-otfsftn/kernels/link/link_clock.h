// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_format.h>

#include <atomic>
#include <chrono>
#include <mutex>
#include <optional>

namespace gr::otfsftn::kernel
{

/// The time of a link's sending end, in samples, and how long it waits for what. Any thread may
/// use it.
class link_clock
{
public:
    /// A timeout above 0 is in seconds, and stands in for the measured one.
    link_clock(air_format_ptr format, double timeout)
        : d_format(std::move(format)), d_given_timeout(timeout)
    {
    }

    void set_sample_rate(double rate);
    double sample_rate() const { return d_sample_rate; }
    void set_lead_in(int symbols);
    /// The samples of a burst of so many symbols after its lead-in.
    uint64_t airtime(int symbols) const
    {
        return uint64_t(d_lead_in + symbols) * d_format->pulse().sps();
    }

    /// The samples that have been sent, with any silence among them.
    uint64_t sent() const { return d_sent; }
    /// Those, and the pauses in which the stream stood still.
    uint64_t now() const;
    void advance(uint64_t samples);
    /// Adds a pause of this length.
    void skip(uint64_t samples);
    /// Begins a pause that lasts until the next advance(), and is measured in real time.
    void pause();

    /// From a burst's end to its acknowledgement. Nothing makes it forget the earlier ones.
    void note_round_trip(std::optional<uint64_t> samples);
    /// After so long without an answer, a sender polls.
    uint64_t timeout() const;
    /// A poll that went unanswered for so long is a sign that the receiver has gone.
    uint64_t patience() const;
    /// The wait doubles with each poll, up to this.
    uint64_t longest_wait() const;
    /// After so long without a request, a plan lapses.
    uint64_t plan_lifetime() const;

private:
    using wall = std::chrono::steady_clock;
    uint64_t paused() const;
    /// The timeout while the round trip is unknown.
    uint64_t first_timeout() const;
    uint64_t longest_burst() const
    {
        return airtime(d_format->sent_symbols(d_format->max_frames()));
    }

    const air_format_ptr d_format;
    const double d_given_timeout;
    std::atomic<double> d_sample_rate = 7.68e6; ///< that of the default frame
    std::atomic<int> d_lead_in = air_format::min_lead_in;
    std::atomic<uint64_t> d_sent = 0, d_round_trip = 0;
    mutable std::mutex d_mutex;
    uint64_t d_paused = 0;
    std::optional<wall::time_point> d_paused_at;
};

} // namespace gr::otfsftn::kernel
