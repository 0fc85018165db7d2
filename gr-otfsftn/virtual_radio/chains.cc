// SPDX-License-Identifier: GPL-3.0-or-later
#include "chains.h"

#include <SoapySDR/Errors.h>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <cmath>
#include <limits>
#include <thread>

namespace gr::otfsftn::virtual_radio
{

using SoapySDR::ticksToTimeNs;
using SoapySDR::timeNsToTicks;
using std::chrono::nanoseconds;

namespace
{

// A transmitter is at most two of the longest leads and a packet ahead of the clock, and so never
// overwrites the backlog that a receiver may keep.
constexpr int64_t max_lead = air::capacity / 8;
constexpr int64_t max_backlog = air::capacity - 2 * max_lead - 2 * packet_samples;
// A timed burst is queued so early, and then needs no thread to wake just before its time.
constexpr double timed_horizon = 0.25; // seconds
constexpr int64_t injected_gap = 1000; // samples
// A USRP's FPGA goes idle after a burst, and only then compares the next one's time with its clock.
constexpr int64_t rest_between_bursts = 4; // samples
constexpr size_t max_events = 4096;

} // namespace

tuning chain::tuned() const
{
    const std::lock_guard lock(d_mutex);
    return d_tuning;
}

void chain::tune(double tuning::*setting, double value)
{
    const std::lock_guard lock(d_mutex);
    if (setting == &tuning::rate && value != d_tuning.rate) {
        d_cursor = timeNsToTicks(ticksToTimeNs(d_cursor, d_tuning.rate), value);
        d_faults.emplace(d_options.settings, value, d_options.seed);
    }
    d_tuning.*setting = value;
}

int64_t chain::now() const { return timeNsToTicks(host_time_ns(), d_tuning.rate); }

bool chain::wait_for(std::unique_lock<std::mutex>& lock, int64_t sample, long long deadline_ns)
{
    const long long due_ns = ticksToTimeNs(sample, d_tuning.rate);
    lock.unlock();
    std::this_thread::sleep_for(nanoseconds(std::min(due_ns, deadline_ns) - host_time_ns()));
    lock.lock();
    return due_ns <= host_time_ns();
}

int64_t transmit_chain::lead() const
{
    return std::min<int64_t>(d_settings.latency * d_tuning.rate,
                             std::min(max_lead, d_settings.queue / 2));
}

int64_t transmit_chain::room_at() const
{
    const int64_t queue = 2 * lead();
    if (!d_is_timed)
        return d_cursor - queue;
    // The pauses between timed bursts take no room in the queue.
    const double rate = d_tuning.rate;
    const int64_t horizon = std::clamp<int64_t>(timed_horizon * rate, queue, 2 * max_lead);
    const span ahead_ns{ticksToTimeNs(d_cursor - horizon, rate), ticksToTimeNs(d_cursor, rate)};
    return timeNsToTicks(d_keying.last_time_with(ticksToTimeNs(queue, rate), ahead_ns), rate);
}

void transmit_chain::open()
{
    const std::lock_guard lock(d_mutex);
    d_air.take_place();
}

void transmit_chain::stop()
{
    const std::lock_guard lock(d_mutex);
    turn_off();
}

void transmit_chain::turn_off()
{
    d_keying.turn_off(ticksToTimeNs(std::max(d_cursor, now()), d_tuning.rate));
}

void transmit_chain::report(int code, int64_t sample)
{
    if (d_events.size() == max_events)
        d_events.pop_front();
    d_events.push_back({code, ticksToTimeNs(sample, d_tuning.rate)});
    d_new_event.notify_one();
}

void transmit_chain::begin_burst(std::optional<long long> start_ns)
{
    const int64_t present = now();
    const int64_t start =
        start_ns ? timeNsToTicks(*start_ns, d_tuning.rate) : std::max(d_cursor, present + lead());
    if (start_ns && start < std::max(d_cursor + rest_between_bursts, present)) {
        report(SOAPY_SDR_TIME_ERROR, present);
        d_state = state::discarding;
    } else {
        d_cursor = start;
        d_settled = start + std::llround(d_settings.settling * d_tuning.rate);
        d_state = state::sending;
        d_is_timed = start_ns.has_value();
        d_keying.turn_on(ticksToTimeNs(start, d_tuning.rate));
    }
}

bool transmit_chain::dropped(int64_t count)
{
    d_since_drop += count;
    if (d_settings.drop_every == 0 || d_since_drop < d_settings.drop_every * d_tuning.rate)
        return false;
    d_since_drop = 0;
    report(SOAPY_SDR_STREAM_ERROR, d_cursor);
    return true;
}

bool transmit_chain::underflowed()
{
    if (d_cursor >= now())
        return false;
    report(SOAPY_SDR_UNDERFLOW, d_cursor);
    if (d_policy == policy::next_burst) {
        d_state = state::discarding;
        turn_off();
    }
    return true;
}

void transmit_chain::send(const cfloat* samples, int64_t count)
{
    d_packet.assign(samples, samples + count);
    d_faults->transmit(d_packet.data(), count);
    if (underflowed()) {
        if (d_state == state::discarding)
            return;
        const int64_t pause = now() + lead() - d_cursor;
        d_settled += pause;
        d_cursor += pause;
    }
    d_keying.turn_on(ticksToTimeNs(d_cursor, d_tuning.rate)); // a burst may go on after stop()
    std::fill_n(d_packet.begin(), std::clamp<int64_t>(d_settled - d_cursor, 0, count), 0);
    if (!dropped(count)) {
        d_air.send(d_tuning, d_cursor, d_packet.data(), count);
        // If this thread was held up just now, a receiver may have passed these samples by.
        underflowed();
    }
    d_cursor += count;
}

int transmit_chain::write(const cfloat* samples, int64_t count, std::optional<long long> start_ns,
                          bool ends_burst, long long deadline_ns)
{
    std::unique_lock lock(d_mutex);
    // As on a USRP, only the time on a burst's first packet counts.
    if (d_state == state::idle && (count > 0 || start_ns))
        begin_burst(start_ns);

    const int64_t taken = std::min(count, packet_samples);
    if (d_state == state::sending && taken > 0) {
        if (!wait_for(lock, room_at(), deadline_ns))
            return SOAPY_SDR_TIMEOUT;
        send(samples, taken);
    }
    if (d_state == state::discarding && d_policy == policy::next_packet)
        d_state = state::idle;
    if (ends_burst && taken == count) {
        if (d_state == state::sending)
            report(0, d_cursor);
        turn_off();
        d_state = state::idle;
    }
    return taken;
}

std::optional<transmit_chain::event> transmit_chain::next_event(long long deadline_ns)
{
    std::unique_lock lock(d_mutex);
    for (;;) {
        const long long present_ns = host_time_ns();
        const long long due_ns = d_events.empty() ? deadline_ns : d_events.front().time_ns;
        if (!d_events.empty() && due_ns <= present_ns)
            break;
        if (deadline_ns <= present_ns)
            return {};
        d_new_event.wait_for(lock, nanoseconds(std::min(due_ns, deadline_ns) - present_ns));
    }
    const event next = d_events.front();
    d_events.pop_front();
    return next;
}

void receive_chain::start(std::optional<long long> start_ns, int64_t count)
{
    const std::lock_guard lock(d_mutex);
    d_cursor = std::max<int64_t>(now(), timeNsToTicks(start_ns.value_or(0), d_tuning.rate));
    d_remaining = count ? count : std::numeric_limits<int64_t>::max();
    d_since_overflow = 0;
}

void receive_chain::stop()
{
    const std::lock_guard lock(d_mutex);
    d_remaining = 0;
}

bool receive_chain::overflowed()
{
    const double period = d_impairments.overflow_every * d_tuning.rate;
    if (now() - d_cursor > std::min(max_backlog, d_impairments.queue))
        d_cursor = now();
    else if (period > 0 && d_since_overflow >= period)
        d_cursor += injected_gap;
    else
        return false;
    d_since_overflow = 0;
    return true;
}

void receive_chain::digitise(cfloat* samples, int64_t count)
{
    if (std::isfinite(d_impairments.noise))
        d_noise.add(samples, count, std::pow(10.0, d_impairments.noise / 10));
    d_faults->receive(samples, count);
    convert(samples, count, 1, samples);
}

int receive_chain::read(cfloat* samples, int64_t count, long long& time_ns, long long deadline_ns)
{
    std::unique_lock lock(d_mutex);
    // Packets of 2 ms at most keep the delay short at low rates.
    const int64_t packet = std::clamp<int64_t>(2e-3 * d_tuning.rate, 1, packet_samples);
    count = std::min({count, packet, d_remaining});
    // UHD flushes a stopped stream until it times out.
    if (count == 0) {
        lock.unlock();
        std::this_thread::sleep_for(nanoseconds(deadline_ns - host_time_ns()));
        return SOAPY_SDR_TIMEOUT;
    }
    if (!wait_for(lock, d_cursor + count + propagation::lookahead, deadline_ns) ||
        d_remaining < count)
        return SOAPY_SDR_TIMEOUT;
    const span time{d_cursor, d_cursor + count};
    d_way.hear(d_tuning, time,
               d_shares_port ? d_own_transmitter.off_during(time, d_tuning.rate)
                             : std::vector{time},
               samples);
    // Only afterwards is it certain that no transmitter wrote over these samples.
    if (overflowed())
        return SOAPY_SDR_OVERFLOW;
    digitise(samples, count);
    time_ns = ticksToTimeNs(d_cursor, d_tuning.rate);
    d_cursor += count;
    d_since_overflow += count;
    d_remaining -= count;
    return count;
}

} // namespace gr::otfsftn::virtual_radio
