// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/impairments.h"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

struct setting {
    const char* name;
    double low, high;
    double fallback = 0;
    const char* belongs_to = nullptr; ///< the fault that it describes, if it is not one itself
};

constexpr double most_hz = 1e9;
constexpr setting known[] = {{"level", -200, 200, -11.5},
                             {"image", -200, 0},
                             {"leak", -200, 60},
                             {"amplifier", -20, 100},
                             {"smoothness", 0.5, 20, 2, "amplifier"},
                             {"filter", 1, most_hz, INFINITY},
                             {"filter_order", 1, 12, 5, "filter"},
                             {"offset", -most_hz, most_hz},
                             {"tone", -200, 100},
                             {"tone_frequency", -most_hz, most_hz, 500e3, "tone"},
                             {"second_tone", -200, 100},
                             {"second_tone_frequency", -most_hz, most_hz, -700e3, "second_tone"},
                             {"neighbour", -200, 100},
                             {"neighbour_frequency", -most_hz, most_hz, 1e6, "neighbour"},
                             {"neighbour_width", 1, most_hz, 200e3, "neighbour"},
                             {"impulses", -200, 100},
                             {"impulse_rate", 0, 1e9, 2000, "impulses"},
                             {"notch", 1, most_hz, INFINITY},
                             {"receive_image", -200, 0},
                             {"dc", -200, 60},
                             {"invert", 0, 1},
                             {"clip", -60, 100}};

constexpr int neighbour_order = 8;

const setting& setting_of(const std::string& name)
{
    for (const auto& one : known)
        if (name == one.name)
            return one;
    std::string names;
    for (const auto& one : known)
        names += (names.empty() ? "" : ", ") + std::string(one.name);
    throw std::invalid_argument("a front end has no setting '" + name + "'; it has " + names);
}

const impairments::settings& checked(const impairments::settings& chosen, double sample_rate)
{
    if (!(sample_rate > 0 && std::isfinite(sample_rate)))
        throw std::invalid_argument("a front end's sample rate must be a positive number");
    for (const auto& [name, value] : chosen) {
        const auto& one = setting_of(name);
        const bool is_whole = name == "filter_order" || name == "invert";
        std::ostringstream complaint;
        if (!(value >= one.low && value <= one.high) || (is_whole && value != std::round(value)))
            complaint << "must be a " << (is_whole ? "whole " : "") << "number from " << one.low
                      << " to " << one.high << ", not " << value;
        else if (one.belongs_to && !chosen.count(one.belongs_to))
            complaint << "does nothing without " << one.belongs_to;
        if (complaint.tellp() > 0)
            throw std::invalid_argument("the front end's " + name + " " + complaint.str());
    }
    return chosen;
}

} // namespace

butterworth::butterworth(int order, double corner)
{
    if (corner >= 0.5)
        return;
    const double w = std::tan(pi * corner);
    for (int k = 0; k < order / 2; ++k) {
        const double damping = 2 * w * std::sin(pi * (2 * k + 1) / (2 * order));
        const double scale = 1 + damping + w * w, b = w * w / scale;
        d_sections.push_back(
            {{b, 2 * b, b}, {2 * (w * w - 1) / scale, (1 - damping + w * w) / scale}, {}});
    }
    if (order % 2)
        d_sections.push_back({{w / (1 + w), w / (1 + w), 0}, {(w - 1) / (1 + w), 0}, {}});
}

cfloat butterworth::next(cfloat sample)
{
    // A sample that is no number would stay for ever, and silence would decay into slow denormals.
    cdouble x = std::isfinite(std::norm(sample)) ? cdouble(sample) + cdouble(1e-200, 1e-200) : 0;
    for (auto& [b, a, state] : d_sections) {
        const cdouble y = b[0] * x + state[0];
        state[0] = b[1] * x - a[0] * y + state[1];
        state[1] = b[2] * x - a[1] * y;
        x = y;
    }
    return cfloat(x);
}

void butterworth::filter(cfloat* samples, size_t n)
{
    for (size_t i = 0; i < n && !d_sections.empty(); ++i)
        samples[i] = next(samples[i]);
}

std::vector<std::string> impairments::names()
{
    std::vector<std::string> all;
    for (const auto& one : known)
        all.push_back(one.name);
    return all;
}

impairments::impairments(const settings& chosen, double sample_rate, uint64_t seed)
    : d_settings(checked(chosen, sample_rate)), d_rate(sample_rate),
      d_transmit_filter(value("filter_order"), cycles("filter")),
      d_receive_filter(d_transmit_filter), d_notch(1, cycles("notch")),
      d_neighbour_filter(neighbour_order, cycles("neighbour_width") / 2), d_neighbour_noise(~seed),
      d_impulse_noise(~seed - 1)
{
}

double impairments::value(const char* name) const
{
    return has(name) ? d_settings.at(name) : setting_of(name).fallback;
}

float impairments::amplitude(const char* name) const
{
    return std::pow(10, (value(name) + value("level")) / 20);
}

cfloat impairments::carrier(double frequency, size_t i) const
{
    const double turns = frequency * (d_received + i);
    return std::polar(1.0f, float(2 * pi * (turns - std::floor(turns))));
}

void impairments::add_image(const char* name, cfloat* samples, size_t n) const
{
    if (!has(name))
        return;
    // As much from the gains of I and Q as from the angle between them.
    const cfloat image(std::polar(std::pow(10, value(name) / 20), pi / 4));
    std::for_each_n(samples, n, [image](cfloat& x) { x += image * std::conj(x); });
}

void impairments::add_tone(const char* name, const char* frequency, cfloat* samples, size_t n) const
{
    if (!has(name))
        return;
    const double turn = cycles(frequency);
    const float size = amplitude(name);
    for (size_t i = 0; i < n && std::abs(turn) <= 0.5; ++i)
        samples[i] += size * carrier(turn, i);
}

void impairments::add_neighbour(cfloat* samples, size_t n)
{
    const double centre = cycles("neighbour_frequency");
    if (!has("neighbour") || std::abs(centre) > 0.5)
        return;
    // The filter passes noise as a wall at its corner would, to within 0.03 dB.
    const double share = std::min(cycles("neighbour_width"), 1.0);
    d_random.assign(n, 0);
    d_neighbour_noise.add(d_random.data(), n, std::pow(amplitude("neighbour"), 2) / share);
    for (size_t i = 0; i < n; ++i)
        samples[i] += d_neighbour_filter.next(d_random[i]) * carrier(centre, i);
}

void impairments::add_impulses(cfloat* samples, size_t n)
{
    if (!has("impulses"))
        return;
    // The power of unit noise passes x with probability exp(-x), and its phase is uniform.
    const float bar = std::max(-std::log(cycles("impulse_rate")), 0.0),
                size = amplitude("impulses");
    d_random.assign(n, 0);
    d_impulse_noise.add(d_random.data(), n, 1);
    for (size_t i = 0; i < n; ++i)
        if (std::norm(d_random[i]) > bar)
            samples[i] += size / std::abs(d_random[i]) * d_random[i];
}

void impairments::transmit(cfloat* samples, size_t n)
{
    add_image("image", samples, n);
    if (has("leak"))
        std::for_each_n(samples, n, [leak = amplitude("leak")](cfloat& x) { x += leak; });
    d_transmit_filter.filter(samples, n);
    if (!has("amplifier"))
        return;
    // Rapp's model.
    const double saturation = std::pow(amplitude("amplifier"), 2), p = value("smoothness");
    for (size_t i = 0; i < n; ++i)
        samples[i] *= std::pow(1 + std::pow(std::norm(samples[i]) / saturation, p), -0.5 / p);
}

void impairments::receive(cfloat* samples, size_t n)
{
    const double offset = cycles("offset");
    for (size_t i = 0; i < n && offset != 0; ++i)
        samples[i] *= carrier(offset, i);
    add_tone("tone", "tone_frequency", samples, n);
    add_tone("second_tone", "second_tone_frequency", samples, n);
    add_neighbour(samples, n);
    add_impulses(samples, n);
    d_received += n;

    d_receive_filter.filter(samples, n);
    if (has("notch"))
        std::for_each_n(samples, n, [this](cfloat& x) { x -= d_notch.next(x); });
    add_image("receive_image", samples, n);
    if (has("dc"))
        std::for_each_n(samples, n, [dc = amplitude("dc")](cfloat& x) { x += dc; });
    if (value("invert") > 0)
        std::for_each_n(samples, n, [](cfloat& x) { x = std::conj(x); });
    if (has("clip"))
        std::for_each_n(reinterpret_cast<float*>(samples), 2 * n,
                        [rail = amplitude("clip")](float& x) { x = std::clamp(x, -rail, rail); });
}

} // namespace gr::otfsftn::kernel
