// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <map>
#include <string>
#include <vector>

namespace gr::otfsftn::kernel
{

/// A Butterworth low-pass filter, by the bilinear transform.
class butterworth
{
public:
    /// The corner is in cycles per sample. From 0.5 on, everything passes.
    butterworth(int order, double corner);

    cfloat next(cfloat sample);
    void filter(cfloat* samples, size_t n);

private:
    struct section {
        double b[3], a[2];
        cdouble state[2];
    };
    std::vector<section> d_sections;
};

/// The faults of two radios and of the band between them, for trying a receiver. The output does
/// not depend on how the stream is cut into calls. docs/reference/radios.md describes the settings.
class impairments
{
public:
    using settings = std::map<std::string, double>;

    /// The name of every setting.
    static std::vector<std::string> names();

    /// Throws std::invalid_argument for an unknown name or a value out of range.
    impairments(const settings& chosen, double sample_rate, uint64_t seed);

    /// The transmitter's IQ image, carrier leak, filter and amplifier, in place.
    void transmit(cfloat* samples, size_t n);
    /// The carrier offset, the band, and the receiver's filters, IQ image, DC and converter.
    void receive(cfloat* samples, size_t n);

private:
    bool has(const char* name) const { return d_settings.count(name); }
    double value(const char* name) const;
    /// Of a level in dB against the signal's.
    float amplitude(const char* name) const;
    double cycles(const char* name) const { return value(name) / d_rate; }

    void add_image(const char* name, cfloat* samples, size_t n) const;
    void add_tone(const char* name, const char* frequency, cfloat* samples, size_t n) const;
    void add_neighbour(cfloat* samples, size_t n);
    void add_impulses(cfloat* samples, size_t n);
    /// exp(2 pi j frequency t) at the call's sample i.
    cfloat carrier(double frequency, size_t i) const;

    const settings d_settings;
    const double d_rate;
    butterworth d_transmit_filter, d_receive_filter, d_notch, d_neighbour_filter;
    gaussian_noise d_neighbour_noise, d_impulse_noise;
    std::vector<cfloat> d_random;
    uint64_t d_received = 0;
};

} // namespace gr::otfsftn::kernel
