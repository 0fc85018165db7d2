// SPDX-License-Identifier: GPL-3.0-or-later
#include "propagation.h"

#include "kernels/numerics/fir.h"

#include <cmath>

namespace gr::otfsftn::virtual_radio
{

namespace
{

using kernel::pi;

// In cycles a sample: so far to each side of an edge, the filter neither passes nor stops. An
// offset that is no larger needs no filter.
constexpr double edge_width = 0.04;

/// Moves the samples of this time up by so many cycles a sample.
void shift(cfloat* samples, span time, double offset)
{
    constexpr int64_t stretch = 256; // samples, over which single precision keeps the phase
    const cfloat step(std::polar(1.0, 2 * pi * offset));
    for (int64_t done = 0; done < time.size() && offset != 0; done += stretch) {
        const double start = std::fmod(static_cast<long double>(offset) * (time.begin + done), 1);
        cfloat carrier(std::polar(1.0, 2 * pi * start));
        for (int64_t i = done; i < std::min(done + stretch, time.size()); ++i, carrier *= step)
            samples[i] *= carrier;
    }
}

/// A sinc under Blackman's window, which passes a band so many cycles a sample wide around 0.
void design_low_pass(double width, std::vector<float>& taps)
{
    constexpr int64_t middle = propagation::edge_reach;
    taps.assign(2 * middle + 1, width);
    for (int i = 1; i <= middle; ++i) {
        const double angle = pi * i / (middle + 1);
        const double window = 0.42 + 0.5 * std::cos(angle) + 0.08 * std::cos(2 * angle);
        taps[middle - i] = taps[middle + i] = window * std::sin(pi * width * i) / (pi * i);
    }
}

} // namespace

int64_t propagation::memory(double rate) const
{
    return edge_reach + (d_settings.channel ? d_settings.channel->memory(rate) : 0);
}

void propagation::hear(const tuning& receiver, span time, const std::vector<span>& listening,
                       cfloat* samples)
{
    std::fill_n(samples, time.size(), 0);
    d_air.find(receiver.rate, time.widened(memory(receiver.rate), lookahead), d_found);
    for (const auto& sent : d_found) {
        if (d_air.is_own(sent))
            add(sent, receiver, time, samples);
        else
            for (const span part : listening)
                add(sent, receiver, part, samples + (part.begin - time.begin));
    }
}

void propagation::add(const air::transmission& sent, const tuning& receiver, span time, cfloat* sum)
{
    const double offset = (sent.frequency - receiver.frequency) / sent.rate; // cycles a sample
    const span heard = time.within(sent.time.widened(lookahead, memory(sent.rate)));
    if (!(std::abs(offset) < 1) || heard.size() <= 0)
        return;
    const bool leaks = d_settings.isolation && d_air.is_own(sent);
    const bool fades = d_settings.channel && !leaks;
    cfloat* samples;
    if (std::abs(offset) <= edge_width) {
        samples = arriving(sent, fades, heard);
        shift(samples, heard, offset);
    } else {
        samples =
            in_band(arriving(sent, fades, heard.widened(edge_reach, edge_reach)), heard, offset);
    }
    const double loss = leaks ? *d_settings.isolation : d_settings.loss;
    const float gain = std::pow(10.0, (receiver.gain - loss) / 20);
    sum += heard.begin - time.begin;
    for (int64_t i = 0; i < heard.size(); ++i)
        sum[i] += gain * samples[i];
}

cfloat* propagation::arriving(const air::transmission& sent, bool fades, span time)
{
    const span needed =
        fades ? time.widened(d_settings.channel->memory(sent.rate), fading::lookahead) : time;
    d_sent.resize(needed.size());
    d_air.copy(sent, needed, d_sent.data());
    if (!fades)
        return d_sent.data();
    auto& channel = d_channels[sent.place];
    if (!channel || !channel->serves(sent.seed, sent.rate))
        channel.emplace(*d_settings.channel, sent.seed, sent.rate, time.begin);
    return channel->apply(d_sent.data(), time);
}

// What the two radios' bands have in common lies halfway between their centres. The input is for
// this time widened by the filter's reach.
cfloat* propagation::in_band(cfloat* samples, span time, double offset)
{
    shift(samples, time.widened(edge_reach, edge_reach), offset / 2);
    design_low_pass(1 - std::abs(offset), d_edge_filter);
    d_filtered.resize(time.size());
    kernel::run_fir({d_edge_filter, true, reinterpret_cast<const float*>(samples),
                     2 * d_filtered.size(), reinterpret_cast<float*>(d_filtered.data())});
    shift(d_filtered.data(), time, offset / 2);
    return d_filtered.data();
}

} // namespace gr::otfsftn::virtual_radio
