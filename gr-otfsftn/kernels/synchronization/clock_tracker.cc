// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/clock_tracker.h"

#include "kernels/numerics/fir.h"
#include "kernels/numerics/vector_ops.h"

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// The offsets that are looked for in each burst, and those that are if the pilots are not found.
/// Beyond the second, the header itself drifts by three symbols.
constexpr double usual_reach = 1e-3, widest_reach = 5e-3;
/// A shorter burst drifts too little to be harmed, or to tell its drift from fading.
constexpr int least_symbols = 1000, least_pilots = 6;
/// Once a sender is known, bursts shorter than the first, and those of an unbroken stream, are
/// measured only once in the second.
constexpr int long_burst = 3000, look_period = 131072;
/// In symbols over a burst. Fading moves the pilots' mean delay by about the first. A reading that
/// is further than the second from the others is of another clock. Less drift than the third costs
/// less than resampling does.
constexpr double usual_wander = 0.5, most_wander = 2, harmless_drift = 0.5;
/// Two paths that fade in turn can pass for so much drift, so it takes a second such reading.
constexpr double doubted_drift = 5;
constexpr size_t kept_readings = 8;
/// The standard errors at which an offset is undone, and at which it is reported.
constexpr double likely = 3, certain = 6;
/// Two crystals seldom differ by more.
constexpr double notable_offset = 100e-6;

/// The resampler holds its delay while that changes by so many samples, which errs by -48 dB.
constexpr double delay_step = 1.0 / 64;
constexpr int delay_phases = 256, delay_reach = channel::lookahead + 1;

/// Taps that give the signal at this fraction past sample delay_reach - 1 of their window.
const std::vector<float>& taps_at(double fraction)
{
    static const auto table = [] {
        std::vector<std::vector<float>> phases;
        // The taps of a delay, read backwards, are those of the same advance.
        for (int p = 0; p < delay_phases; ++p)
            phases.push_back(fractional_delay((p + 0.5) / delay_phases).taps);
        return phases;
    }();
    return table[std::min<int>(fraction * delay_phases, delay_phases - 1)];
}

int sender_of(const acquisition& found) { return found.header ? found.header->sender : 0; }

} // namespace

void clock_tracker::sender_clock::add(reading latest)
{
    const double symbols = std::sqrt(latest.weight), off = std::abs(latest.offset - offset);
    const bool is_other = !readings.empty() && off > most_wander / symbols + likely * error;
    if (is_other)
        next_look = 0;
    has_doubt = is_other && !has_doubt && off * symbols < doubted_drift;
    if (has_doubt)
        return;
    if (is_other)
        readings.clear();
    if (readings.size() == kept_readings)
        readings.pop_front();
    readings.push_back(latest);

    double weight = 0, sum = 0, squares = usual_wander * usual_wander;
    for (const auto& one : readings) {
        weight += one.weight;
        sum += one.weight * one.offset;
    }
    offset = sum / weight;
    for (const auto& one : readings)
        squares += one.weight * (one.offset - offset) * (one.offset - offset);
    error = std::sqrt(squares / readings.size() / weight);
}

double clock_tracker::sender_clock::to_undo(int symbols) const
{
    return std::abs(offset) > std::max(likely * error, harmless_drift / symbols) ? offset : 0;
}

void clock_tracker::measure(const std::vector<cfloat>& samples, const air_format& format,
                            const std::vector<int>& pilots, const acquisition& found, bool goes_on)
{
    auto& clock = d_senders[sender_of(found)];
    if ((goes_on || pilots.back() < long_burst) && clock.looks == kept_readings &&
        found.start < clock.next_look)
        return;
    clock.looks = std::min(clock.looks + 1, kept_readings);
    clock.next_look = found.start + look_period * format.pulse().sps();
    std::vector<int> heard;
    std::copy_if(pilots.begin(), pilots.end(), std::back_inserter(heard), [&](int pilot) {
        return !found.lacks_any({pilot, pilot + 1});
    });
    if (heard.size() < least_pilots || heard.back() < least_symbols)
        return;

    const auto search = [&](const std::vector<int>& some, double centre, double reach) {
        return d_line.search(samples, found.power, format, some, centre, reach);
    };
    auto line = search(heard, std::clamp(clock.offset, -widest_reach, widest_reach), usual_reach);
    if (!line.is_clear) {
        const size_t few =
            std::max<size_t>(heard.size() * usual_reach / widest_reach, least_pilots);
        const auto rough = search({heard.begin(), heard.begin() + few}, 0, widest_reach);
        line = search(heard, rough.offset, usual_reach);
    }
    if (line.is_clear)
        clock.add({line.offset, 1.0 * heard.back() * heard.back()});
}

int clock_tracker::stretch(const acquisition& found, int symbols) const
{
    const auto clock = d_senders.find(sender_of(found));
    return clock == d_senders.end()
               ? 0
               : std::ceil(std::max(clock->second.to_undo(symbols), 0.0) * symbols);
}

double clock_tracker::correct(std::vector<cfloat>& samples, int symbols, int sps,
                              acquisition& found)
{
    const auto& clock = d_senders[sender_of(found)];
    const double offset = found.clock_offset = clock.to_undo(symbols);
    const int n = symbols * sps;
    if (offset != 0) {
        // Whole vectors of 16 samples are the filter's fastest.
        const int hop = 16 * std::clamp<int>(delay_step / std::abs(offset) / 16, 1, 16);
        const int margin = delay_reach + hop * std::abs(offset) + 1;
        set_zeros(d_padded, std::max<size_t>(samples.size(), n * (1 + offset)) + 2 * margin + 1);
        std::copy(samples.begin(), samples.end(), &d_padded[margin]);
        for (int first = 0; first < n; first += hop) {
            const int count = std::min(hop, n - first);
            const double late = (first + count / 2) * offset, whole = std::floor(late);
            const cfloat* window = &d_padded[margin + first + int(whole) + 1 - delay_reach];
            run_fir({taps_at(late - whole), true, reinterpret_cast<const float*>(window),
                     size_t(2 * count), reinterpret_cast<float*>(&samples[first])});
        }
        for (auto& gap : found.gaps)
            gap = {int(gap.first / (1 + offset)), int(std::ceil(gap.end / (1 + offset)))};
    }
    samples.resize(n);
    return std::abs(offset) > std::max(certain * clock.error, notable_offset) ? offset : 0;
}

} // namespace gr::otfsftn::kernel
