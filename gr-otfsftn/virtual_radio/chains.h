// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "keying.h"
#include "propagation.h"
#include "kernels/channel/impairments.h"

#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <optional>

namespace gr::otfsftn::virtual_radio
{

/// The most samples that one call moves.
constexpr int64_t packet_samples = 4096;

/// The settings of kernel::impairments, and the seed of all noise.
struct front_end_options {
    kernel::impairments::settings settings;
    unsigned seed;
};

/// One direction of the radio. Times are the host's, and results are SoapySDR's counts or codes.
class chain
{
public:
    explicit chain(front_end_options faults) : d_options(std::move(faults))
    {
        d_faults.emplace(d_options.settings, d_tuning.rate, d_options.seed);
    }

    tuning tuned() const;
    void tune(double tuning::*setting, double value);

protected:
    int64_t now() const;
    /// Sleeps, with the lock released, until the clock reaches `sample` or the deadline.
    bool wait_for(std::unique_lock<std::mutex>& lock, int64_t sample, long long deadline_ns);

    mutable std::mutex d_mutex;
    tuning d_tuning;
    int64_t d_cursor = 0; ///< the time of the next sample
    const front_end_options d_options;
    std::optional<kernel::impairments> d_faults; ///< for the present rate
};

class transmit_chain : public chain
{
public:
    struct event {
        int code; ///< underflow, time error, lost packet, or 0 when a burst has been sent
        long long time_ns;
    };

    struct settings {
        /// An untimed burst starts so many seconds after it is written. The queue holds twice that.
        double latency;
        int64_t queue;     ///< the most samples that it holds, which may shorten the latency
        double drop_every; ///< a packet is lost after every so many seconds, or never if 0
        double settling;   ///< so many seconds of each burst's start are silenced
    };

    /// What a fault costs. The names but the first are those of UHD's underflow_policy.
    enum class policy {
        late_burst,  ///< all of a late burst, and nothing after an underflow
        next_packet, ///< a late burst's first packet
        next_burst,  ///< the rest of the burst, be it late or starved
    };

    transmit_chain(air& medium, front_end_options faults, const settings& chosen)
        : chain(std::move(faults)), d_air(medium), d_settings(chosen)
    {
    }

    /// Takes a place on the air, which write() needs. Throws if there is none.
    void open();
    /// Turns the transmitter off after what was written, also within a burst.
    void stop();
    const keying& keyed() const { return d_keying; }
    void set_policy(policy chosen) { d_policy = chosen; }
    int write(const cfloat* samples, int64_t count, std::optional<long long> start_ns,
              bool ends_burst, long long deadline_ns);
    std::optional<event> next_event(long long deadline_ns);

private:
    int64_t lead() const;
    /// The time from which the queue has room for the next packet.
    int64_t room_at() const;
    void turn_off();
    bool underflowed();
    void begin_burst(std::optional<long long> start_ns);
    void send(const cfloat* samples, int64_t count);
    bool dropped(int64_t count);
    void report(int code, int64_t sample);

    air& d_air;
    const settings d_settings;
    keying d_keying;
    bool d_is_timed = false; ///< the present burst
    std::atomic<policy> d_policy = policy::late_burst;
    int64_t d_since_drop = 0;
    int64_t d_settled = 0; ///< the time of the burst's first sample that is not silenced
    std::vector<cfloat> d_packet;
    enum class state { idle, sending, discarding } d_state = state::idle;
    std::deque<event> d_events;
    std::condition_variable d_new_event;
};

class receive_chain : public chain
{
public:
    struct impairments {
        double noise;          ///< dB relative to full scale, at the ADC
        double overflow_every; ///< seconds, or 0 for never
        int64_t queue;         ///< it overflows when more samples than this wait to be read
    };

    receive_chain(propagation way, const keying& own_transmitter, const front_end_options& faults,
                  const impairments& settings)
        : chain(faults), d_way(std::move(way)), d_own_transmitter(own_transmitter),
          d_impairments(settings), d_noise(faults.seed)
    {
    }

    /// On the transmitter's port, it hears no other radio while that is on.
    void set_shares_port(bool shares) { d_shares_port = shares; }
    bool shares_port() const { return d_shares_port; }

    /// Streams `count` samples, or without end if that is 0.
    void start(std::optional<long long> start_ns, int64_t count);
    void stop();
    int read(cfloat* samples, int64_t count, long long& time_ns, long long deadline_ns);

private:
    bool overflowed();
    void digitise(cfloat* samples, int64_t count);

    propagation d_way;
    const keying& d_own_transmitter;
    std::atomic<bool> d_shares_port = false;
    const impairments d_impairments;
    kernel::gaussian_noise d_noise;
    int64_t d_remaining = 0;
    int64_t d_since_overflow = 0;
};

} // namespace gr::otfsftn::virtual_radio
