// SPDX-License-Identifier: GPL-3.0-or-later
// A one-channel, full-duplex SoapySDR device, which UHD opens as "type=soapy,driver=otfsftn"
// and gr-soapy as "driver=otfsftn".
#include "options.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>

namespace gr::otfsftn::virtual_radio
{

namespace
{

using SoapySDR::Stream;
using std::string;
using strings = std::vector<string>;

constexpr auto driver_name = "otfsftn";
constexpr long long second_ns = 1'000'000'000;
const Range frequencies(1e6, 6e9), gains(0, 70), shifts(-30e6, 30e6);
const Range bandwidths(200e3, 56e6); // a B210's
const string shared_port = "TX/RX", receive_port = "RX2";
const strings sources = {"internal", "external", "gpsdo"};

size_t source_index(const string& name)
{
    const auto found = std::find(sources.begin(), sources.end(), name);
    if (found == sources.end())
        throw std::invalid_argument("the virtual radio has no source '" + name + "'");
    return found - sources.begin();
}

SoapySDR::ArgInfo sensor_info(const string& key, const string& value)
{
    SoapySDR::ArgInfo info;
    info.key = info.name = key;
    info.type = SoapySDR::ArgInfo::BOOL;
    info.value = value; // gr-soapy's Python reads the sensor from here
    return info;
}

long long deadline_after(long timeout_us) { return host_time_ns() + 1000LL * timeout_us; }

class device : public SoapySDR::Device
{
public:
    explicit device(const Kwargs& args)
        : d_master_clock(number_option(args, "master_clock_rate", 0, {1e3, 1e9})),
          d_rates(rate_options(args)),
          d_lock_ns(second_ns * number_option(args, "lock", 0, {0, 1e3})),
          d_through_uhd(args.count("type") && args.at("type") == "soapy"),
          d_has_reference(number_option(args, "reference", 1, {0, 1}) > 0),
          d_is_b210(is_b210(args)),
          d_buffer_samples(number_option(args, "buffer", 0, {0, 1 << 20})),
          d_air(air_option(args), seed_option(args)),
          d_transmit(d_air, fault_options(args), transmit_options(args)),
          d_receive({d_air, propagation_options(args)}, d_transmit.keyed(), fault_options(args),
                    receive_options(args))
    {
    }

    string getDriverKey() const override { return driver_name; }
    string getHardwareKey() const override { return "virtual radio"; }
    size_t getNumChannels(int) const override { return 1; }

    strings listAntennas(int, size_t) const override { return {shared_port, receive_port}; }
    string getAntenna(int direction, size_t) const override
    {
        return direction == SOAPY_SDR_TX || d_receive.shares_port() ? shared_port : receive_port;
    }
    void setAntenna(int direction, size_t, const string& name) override
    {
        if (name != shared_port && name != receive_port)
            throw std::invalid_argument("the virtual radio's antennas are " + shared_port +
                                        " and " + receive_port + ", not '" + name + "'");
        if (direction == SOAPY_SDR_RX)
            d_receive.set_shares_port(name == shared_port);
    }

    strings listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int, size_t, const string&) const override { return gains; }
    double getGain(int direction, size_t, const string&) const override
    {
        return tuned(direction).gain;
    }
    void setGain(int direction, size_t, const string&, double value) override
    {
        chain_of(direction).tune(&tuning::gain, clamp_to(gains, value));
    }

    // An oscillator and a digital shift, which together give the centre.
    strings listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int, size_t, const string& stage) const override
    {
        return {stage == "RF" ? frequencies : shifts};
    }
    double getFrequency(int direction, size_t, const string& stage) const override
    {
        return d_stages[direction == SOAPY_SDR_TX][stage != "RF"];
    }
    void setFrequency(int direction, size_t, const string& stage, double value,
                      const Kwargs&) override
    {
        auto& [oscillator, shift] = d_stages[direction == SOAPY_SDR_TX];
        (stage == "RF" ? oscillator : shift) =
            clamp_to(stage == "RF" ? frequencies : shifts, value);
        // SoapySDR adds the shift, and UHD subtracts a receiver's.
        const int sign = d_through_uhd && direction == SOAPY_SDR_RX ? -1 : 1;
        chain_of(direction).tune(&tuning::frequency, oscillator + sign * shift);
        d_locks_at_ns[direction == SOAPY_SDR_TX] = host_time_ns() + d_lock_ns;
    }

    strings listClockSources() const override { return sources; }
    string getClockSource() const override { return sources[d_clock_source]; }
    void setClockSource(const string& name) override { d_clock_source = source_index(name); }
    strings listTimeSources() const override { return sources; }
    string getTimeSource() const override { return sources[d_time_source]; }
    void setTimeSource(const string& name) override { d_time_source = source_index(name); }
    strings listSensors() const override { return {"ref_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(const string& key) const override
    {
        return sensor_info(key, readSensor(key));
    }
    string readSensor(const string&) const override
    {
        return connected(d_clock_source) ? "true" : "false";
    }
    strings listSensors(int, size_t) const override { return {"lo_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(int direction, size_t, const string& key) const override
    {
        return sensor_info(key, readSensor(direction, 0, key));
    }
    string readSensor(int direction, size_t, const string&) const override
    {
        return host_time_ns() >= d_locks_at_ns[direction == SOAPY_SDR_TX] ? "true" : "false";
    }

    // The analog filter is only a setting, and leaves the samples as they are.
    RangeList getBandwidthRange(int, size_t) const override { return {bandwidths}; }
    double getBandwidth(int direction, size_t) const override
    {
        return d_bandwidths[direction == SOAPY_SDR_TX];
    }
    void setBandwidth(int direction, size_t, double value) override
    {
        d_bandwidths[direction == SOAPY_SDR_TX] = clamp_to(bandwidths, value);
    }

    RangeList getSampleRateRange(int, size_t) const override { return d_rates; }
    double getSampleRate(int direction, size_t) const override { return tuned(direction).rate; }
    double getMasterClockRate() const override
    {
        return d_master_clock > 0 ? d_master_clock : any_rate.maximum();
    }
    void setSampleRate(int direction, size_t, double value) override
    {
        // gr-uhd sets its stream up only in the block's thread, where a refusal reaches nobody.
        if (direction == SOAPY_SDR_TX)
            d_transmit.open();
        value = nearest_in(d_rates, value);
        if (d_master_clock > 0)
            value = d_master_clock / std::max(1.0, std::round(d_master_clock / value));
        chain_of(direction).tune(&tuning::rate, value);
    }

    // The pulse per second falls on the host clock's whole seconds.
    bool hasHardwareTime(const string&) const override { return true; }
    long long getHardwareTime(const string& what) const override
    {
        if (what == "PPS" && !connected(d_time_source))
            return 0;
        const long long host_ns = host_time_ns();
        return host_ns - (what == "PPS" ? host_ns % second_ns : 0) - d_epoch_ns;
    }
    void setHardwareTime(long long time_ns, const string& what) override
    {
        const long long host_ns = host_time_ns();
        if (what == "PPS")
            d_epoch_ns = (host_ns / second_ns + 1) * second_ns - time_ns;
        else if (what.empty())
            d_epoch_ns = host_ns - time_ns;
    }

    strings getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(Stream*) const override { return packet_samples; }
    Stream* setupStream(int direction, const string& format, const std::vector<size_t>& channels,
                        const Kwargs& args) override
    {
        if (format != SOAPY_SDR_CF32 || channels.size() > 1)
            throw std::invalid_argument("the virtual radio has one channel of complex floats");
        if (direction == SOAPY_SDR_TX)
            d_transmit.open();
        if (d_is_b210 && direction == SOAPY_SDR_TX)
            d_transmit.set_policy(policy_option(args));
        return reinterpret_cast<Stream*>(&chain_of(direction));
    }
    int activateStream(Stream* stream, int flags, long long time_ns, size_t count) override
    {
        if (receives(stream))
            d_receive.start(host_time(flags, time_ns), count);
        return 0;
    }
    int deactivateStream(Stream* stream, int, long long) override
    {
        if (receives(stream))
            d_receive.stop();
        else
            d_transmit.stop();
        return 0;
    }

    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long& time_ns,
                   long timeout_us) override
    {
        const int result = d_receive.read(static_cast<cfloat*>(buffers[0]), count, time_ns,
                                          deadline_after(timeout_us));
        flags = result > 0 ? SOAPY_SDR_HAS_TIME : 0;
        time_ns -= d_epoch_ns;
        return result;
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int& flags,
                    long long time_ns, long timeout_us) override
    {
        // UHD's empty packets, which open and close a stream, may come as one sample at null.
        const auto* samples = static_cast<const cfloat*>(buffers[0]);
        if (d_buffer_samples > 0)
            return samples ? write_buffered(samples, count) : count;
        const int result =
            d_transmit.write(samples, samples ? count : 0, host_time(flags, time_ns),
                             flags & SOAPY_SDR_END_BURST, deadline_after(timeout_us));
        return samples ? result : count;
    }

    int readStreamStatus(Stream*, size_t& channel_mask, int& flags, long long& time_ns,
                         long timeout_us) override
    {
        const auto event = d_transmit.next_event(deadline_after(timeout_us));
        if (!event)
            return SOAPY_SDR_TIMEOUT;
        channel_mask = 1;
        flags = SOAPY_SDR_HAS_TIME | (event->code == 0 ? SOAPY_SDR_END_BURST : 0);
        time_ns = event->time_ns - d_epoch_ns;
        return event->code;
    }

private:
    /// As on a HackRF: only whole buffers leave, and neither times nor ends of bursts count.
    int write_buffered(const cfloat* samples, size_t count)
    {
        count = std::min(count, d_buffer_samples - d_buffer.size());
        d_buffer.insert(d_buffer.end(), samples, samples + count);
        if (d_buffer.size() < d_buffer_samples)
            return count;
        for (size_t sent = 0; sent < d_buffer.size();)
            sent += std::max(0, d_transmit.write(d_buffer.data() + sent, d_buffer.size() - sent, {},
                                                 false, host_time_ns() + second_ns));
        d_buffer.clear();
        return count;
    }

    bool connected(size_t source) const { return source == 0 || d_has_reference; }
    chain& chain_of(int direction)
    {
        return direction == SOAPY_SDR_TX ? static_cast<chain&>(d_transmit) : d_receive;
    }
    tuning tuned(int direction) const
    {
        return direction == SOAPY_SDR_TX ? d_transmit.tuned() : d_receive.tuned();
    }
    bool receives(Stream* stream) const { return reinterpret_cast<chain*>(stream) == &d_receive; }
    std::optional<long long> host_time(int flags, long long time_ns) const
    {
        return flags & SOAPY_SDR_HAS_TIME ? std::optional(time_ns + d_epoch_ns) : std::nullopt;
    }

    const double d_master_clock; // 0 allows any sample rate
    const RangeList d_rates;
    const long long d_lock_ns; // how long an oscillator takes to lock
    const bool d_through_uhd, d_has_reference, d_is_b210;
    const size_t d_buffer_samples; // 0 sends each sample as it comes
    std::vector<cfloat> d_buffer;
    std::array<std::array<std::atomic<double>, 2>, 2> d_stages = {{{1e9, 0}, {1e9, 0}}}; // Hz
    std::array<std::atomic<double>, 2> d_bandwidths = {bandwidths.maximum(), bandwidths.maximum()};
    std::array<std::atomic<long long>, 2> d_locks_at_ns = {0, 0};
    std::atomic<size_t> d_clock_source = 0, d_time_source = 0;
    std::atomic<long long> d_epoch_ns = host_time_ns();
    air d_air;
    transmit_chain d_transmit;
    receive_chain d_receive;
};

// It answers only to its name, so that a search for real hardware never ends here.
SoapySDR::KwargsList find(const Kwargs& args)
{
    const auto driver = args.find("driver");
    if (driver == args.end() || driver->second != driver_name)
        return {};
    return {args};
}

SoapySDR::Device* make(const Kwargs& args) { return new device(args); }

const SoapySDR::Registry registration(driver_name, find, make, SOAPY_SDR_ABI_VERSION);

} // namespace

} // namespace gr::otfsftn::virtual_radio
