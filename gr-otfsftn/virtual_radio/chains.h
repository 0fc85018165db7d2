// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"

#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <condition_variable>
#include <deque>
#include <optional>

namespace gr::otfsftn::virtual_radio
{

/// The most samples that one call moves.
constexpr int64_t packet_samples = 4096;

/// One direction of the radio. Times are the host's, and results are SoapySDR's counts or codes.
class chain
{
public:
    explicit chain(air& medium) : d_air(medium) {}

    tuning tuned() const;
    void tune(double tuning::*setting, double value);

protected:
    int64_t now() const;
    /// Sleeps, with the lock released, until the clock reaches `sample` or the deadline.
    bool wait_for(std::unique_lock<std::mutex>& lock, int64_t sample, long long deadline_ns);

    air& d_air;
    mutable std::mutex d_mutex;
    tuning d_tuning;
    int64_t d_cursor = 0; ///< the time of the next sample
};

class transmit_chain : public chain
{
public:
    struct event {
        int code; ///< underflow, time error, lost packet, or 0 when a burst has been sent
        long long time_ns;
    };

    /// An untimed burst starts `latency` seconds after it is written. The queue holds twice that.
    /// A packet is lost after every `drop_every` seconds of samples, or never if that is 0.
    transmit_chain(air& medium, double latency, double drop_every)
        : chain(medium), d_latency(latency), d_drop_every(drop_every)
    {
    }

    int write(const cfloat* samples, int64_t count, std::optional<long long> start_ns,
              bool ends_burst, long long deadline_ns);
    std::optional<event> next_event(long long deadline_ns);

private:
    int64_t lead() const;
    void begin_burst(std::optional<long long> start_ns);
    bool dropped(int64_t count);
    void report(int code, int64_t sample);

    const double d_latency, d_drop_every;
    int64_t d_since_drop = 0;
    enum class state { idle, sending, discarding } d_state = state::idle;
    std::deque<event> d_events;
    std::condition_variable d_new_event;
};

class receive_chain : public chain
{
public:
    struct impairments {
        double loss;           ///< dB
        double noise;          ///< dB relative to full scale, at the ADC
        double overflow_every; ///< seconds, or 0 for never
        unsigned seed;
    };

    receive_chain(air& medium, const impairments& settings)
        : chain(medium), d_impairments(settings), d_noise(settings.seed)
    {
    }

    /// Streams `count` samples, or without end if that is 0.
    void start(std::optional<long long> start_ns, int64_t count);
    void stop();
    int read(cfloat* samples, int64_t count, long long& time_ns, long long deadline_ns);

private:
    bool overflowed();
    void digitise(cfloat* samples, int64_t count);

    const impairments d_impairments;
    kernel::gaussian_noise d_noise;
    int64_t d_remaining = 0;
    int64_t d_since_overflow = 0;
};

} // namespace gr::otfsftn::virtual_radio
