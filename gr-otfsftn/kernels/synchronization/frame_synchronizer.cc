// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include "kernels/numerics/vector_ops.h"
#include "kernels/pulse/matched_filter.h"

#include <algorithm>
#include <functional>
#include <numeric>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int period = air_format::preamble_period;
constexpr int preamble = air_format::preamble_symbols;
/// The repetition test runs once per block of this many symbols.
constexpr int block = 4;
constexpr int period_blocks = period / block;
/// On noise the repetition metric exceeds x with probability about exp(-64 x^2): 4e-5 here.
constexpr float repetition_threshold = 0.4f;
/// A trigger is the metric's peak once this many blocks have not passed it. That outlasts the
/// metric's sidelobes, which lie a period and more each side.
constexpr int peak_blocks = 20;
/// The preamble is looked for this many symbols each side of a trigger.
constexpr int timing_reach = 24;
/// The share of the energy that the four strongest delays must hold. A preamble at 0 dB on EVA
/// has about 0.55, and noise that passed the repetition test about 0.2.
constexpr float match_threshold = 0.33f;
/// A delay counts as a path above this share of the strongest, which is clear of its sidelobes.
constexpr float first_path_share = 0.15f;
/// Bursts over which the DC offset and the IQ imbalance are averaged.
constexpr int front_end_memory = 32;
/// Sums of squares of anything smaller still fit a float.
constexpr float largest_sample = 1e12f;

} // namespace

frame_synchronizer::frame_synchronizer(air_format_ptr format)
    : d_format(std::move(format)), d_sps(d_format->pulse().sps()),
      d_history((2 * timing_reach + air_pulse::flattening_reach + 2 * period) * d_sps +
                d_format->pulse().rrc_reach()),
      d_samples(d_history), d_first_sample(-d_history), d_filtered(period), d_blocks(period_blocks),
      d_tested_blocks(-period_blocks), d_last_start(-preamble * d_sps)
{
}

void frame_synchronizer::push(const cfloat* samples, size_t n)
{
    discard_old_samples();
    d_samples.insert(d_samples.end(), samples, samples + n);
    cfloat* added = d_samples.data() + d_samples.size() - n;

    const auto* parts = reinterpret_cast<const float*>(added);
    unsigned large = 0;
    for (size_t i = 0; i < 2 * n; ++i)
        large += !(std::abs(parts[i]) < 0.999f);
    for (size_t i = 0; large && i < n; ++i) {
        const float re = std::abs(added[i].real()), im = std::abs(added[i].imag());
        d_statistics.full_scale += std::abs(re - 1) <= 1e-3f || std::abs(im - 1) <= 1e-3f;
        if (!(re + im < largest_sample)) {
            added[i] = 0;
            ++d_statistics.invalid;
        }
    }
    d_statistics.samples += n;
    d_statistics.energy += real_dot(added, added, n);
    search();
}

void frame_synchronizer::discard_old_samples()
{
    int64_t needed = (d_trigger ? d_trigger->block : d_tested_blocks) * block * d_sps;
    if (!d_pending.empty())
        needed = std::min(needed, d_pending.front().start);
    const int64_t unused = needed - d_history - d_first_sample;
    // Moving the rest only once it is the smaller part keeps the cost per sample constant.
    if (unused > static_cast<int64_t>(d_samples.size()) / 2) {
        d_samples.erase(d_samples.begin(), d_samples.begin() + unused);
        d_first_sample += unused;
    }
}

void frame_synchronizer::search()
{
    const auto& pulse = d_format->pulse();
    // Only the middle of the RRC need have arrived, so that a long one does not hold a burst back.
    const int ahead = std::min(pulse.rrc_reach(), 32 * d_sps);
    const int64_t count = (end() - ahead) / (block * d_sps) - d_summed_blocks;
    if (count <= 0)
        return;
    const size_t held = d_samples.size();
    d_samples.resize(held + pulse.rrc_reach() - ahead);
    d_filtered.resize(period + count * block);
    pulse.rrc().decimate(at(d_summed_blocks * block * d_sps - pulse.rrc_reach()), count * block,
                         &d_filtered[period]);
    d_samples.resize(held);
    d_summed_blocks += count;

    size_t filled = d_blocks.size();
    d_blocks.resize(filled + count);
    for (const cfloat* z = &d_filtered[period]; filled < d_blocks.size(); z += block) {
        sums sum;
        for (int k = 0; k < block; ++k) {
            sum.lagged += z[k] * std::conj(z[k - period]);
            sum.total += z[k];
            sum.energy += std::norm(z[k]);
        }
        d_blocks[filled++] = sum;
    }
    d_filtered.erase(d_filtered.begin(), d_filtered.end() - period);

    // Sums over a period by doubling: unlike running sums, they keep no trace of a strong burst.
    d_periods = d_blocks;
    for (size_t width = 1; width < period_blocks; width *= 2)
        for (size_t b = 0; b + width < d_periods.size(); ++b) {
            d_periods[b].lagged += d_periods[b + width].lagged;
            d_periods[b].total += d_periods[b + width].total;
            d_periods[b].energy += d_periods[b + width].energy;
        }
    size_t b = 0;
    for (; b + 3 * period_blocks <= d_blocks.size(); ++b, ++d_tested_blocks)
        test_repetition(&d_periods[b]);
    d_blocks.erase(d_blocks.begin(), d_blocks.begin() + b);
}

void frame_synchronizer::test_repetition(const sums* periods)
{
    // The periods go +, +, -. A tone repeats alike in both pairs and cancels, and taking each
    // period about its mean removes DC.
    const auto &a = periods[0], &b = periods[period_blocks], &c = periods[2 * period_blocks];
    constexpr float mean = 1.0f / period;
    const cfloat correlation =
        b.lagged - c.lagged - mean * (b.total * std::conj(a.total) - c.total * std::conj(b.total));
    const float energy = (a.energy + c.energy) / 2 + b.energy;
    const double variance =
        energy - mean * ((std::norm(a.total) + std::norm(c.total)) / 2 + std::norm(b.total));
    const double bar = variance * (d_trigger ? d_trigger->metric : repetition_threshold);
    const double power = std::norm(cdouble(correlation));
    // Below 1e-5 of the energy, the variance is rounding error.
    if (power > bar * bar && variance > 1e-5 * energy)
        d_trigger = {d_tested_blocks, static_cast<float>(std::sqrt(power) / variance), correlation};
    if (d_trigger && d_tested_blocks - d_trigger->block >= peak_blocks) {
        confirm(*d_trigger);
        d_trigger.reset();
    }
}

void frame_synchronizer::confirm(const trigger& candidate)
{
    const auto& pulse = d_format->pulse();
    constexpr int lags = 2 * timing_reach, symbols = lags + preamble;
    const int64_t first = (candidate.block * block - timing_reach) * d_sps;
    const double carrier_offset = std::arg(candidate.correlation) / (2 * pi * period);

    const int64_t from = first - pulse.rrc_reach();
    set_zeros(d_work, symbols * d_sps + 2 * pulse.rrc_reach());
    const size_t n = std::min<int64_t>(d_work.size(), end() - from);
    const cfloat dc = measure(at(from), n).total / static_cast<float>(n);
    derotate(at(from), n, dc, 0, 0, -2 * pi * carrier_offset / d_sps, d_work.data());

    // The delay profile in steps of half a symbol, as a share of the energy.
    float profile[2][lags];
    d_matched.resize(symbols);
    for (int half = 0; half < 2; ++half) {
        pulse.rrc().decimate(&d_work[half * d_sps / 2], symbols, d_matched.data());
        float energy = 0;
        for (const int lag : {0, timing_reach, lags})
            energy = std::max(energy, real_dot(&d_matched[lag], &d_matched[lag], preamble));
        const float scale = 1 / (2 * preamble * energy);
        cfloat match[lags];
        correlate(d_matched.data(), lags, d_format->known_symbols().data(), preamble, match);
        for (int k = 0; k < lags; ++k)
            profile[half][k] = std::norm(match[k]) * scale;
    }

    const auto peak_of = [&](int half) {
        return *std::max_element(profile[half], profile[half] + lags);
    };
    const int half = peak_of(1) > peak_of(0);
    float* shares = profile[half];
    const int strongest = std::max_element(shares, shares + lags) - shares;
    int earliest = std::max(strongest - d_format->guard(), 0);
    while (shares[earliest] <
           std::min(std::max(first_path_share * shares[strongest], 0.04f), shares[strongest]))
        ++earliest;
    if (!std::isfinite(std::accumulate(shares, shares + lags, 0.0f)))
        return;
    std::partial_sort(shares, shares + 4, shares + lags, std::greater<>());
    const int64_t start = first + earliest * d_sps + half * d_sps / 2;
    if (std::accumulate(shares, shares + 4, 0.0f) < match_threshold ||
        start - d_last_start < 2 * period * d_sps)
        return;

    d_pending.push_back({start, carrier_offset, 0, 0});
    d_last_start = start;
    ++d_statistics.detections;
}

int64_t frame_synchronizer::missing() const
{
    return d_pending.front().start + d_format->received_symbols() * d_sps - end();
}

bool frame_synchronizer::lacks_tail() const
{
    // No code rate makes up for much more than an eighth of a burst.
    return !d_pending.empty() && missing() > 0 &&
           missing() <= d_format->received_symbols() * d_sps / 8;
}

void frame_synchronizer::finish()
{
    if (lacks_tail())
        d_samples.resize(d_samples.size() + missing());
}

std::optional<acquisition> frame_synchronizer::pop_samples(std::vector<cfloat>& samples)
{
    const int count = d_format->received_symbols() * d_sps;
    if (d_pending.empty() || missing() > 0)
        return std::nullopt;
    auto found = d_pending.front();
    d_pending.pop_front();
    samples.assign(at(found.start), at(found.start) + count);
    correct_front_end(samples.data(), count, found);
    return found;
}

std::optional<received_burst> frame_synchronizer::pop()
{
    const auto found = pop_samples(d_work);
    if (!found)
        return std::nullopt;
    const size_t n = d_format->received_symbols();
    received_burst burst{*found, std::vector<cfloat>(n)};
    burst.found.level = match_burst(d_format->pulse(), d_work.data(), n, burst.symbols.data());
    return burst;
}

void frame_synchronizer::correct_front_end(cfloat* samples, size_t n, acquisition& found)
{
    // The preamble is neither zero-mean nor proper, so it stays out of both estimates.
    const size_t skipped = preamble * d_sps;
    const auto sums = measure(samples + skipped, n - skipped);
    const float count = n - skipped, symbols = count / d_sps;
    const cfloat mean = sums.total / count;
    const float power = sums.energy / count - std::norm(mean);

    // One burst's mean holds some of its signal, so it is averaged with others while they agree.
    if (std::norm(mean - d_dc) > 16 * power / symbols)
        d_dc_bursts = 0;
    d_dc_bursts = std::min(d_dc_bursts + 1, front_end_memory);
    d_dc += (mean - d_dc) / static_cast<float>(d_dc_bursts);
    found.dc_offset = d_dc;

    // x + image conj(x) has an improperness of 2 image. Above 0.3 it is a burst's damage instead.
    const cfloat improperness = (sums.squares / count - mean * mean) / power;
    if (std::abs(improperness) < 0.3f) {
        d_improperness_bursts = std::min(d_improperness_bursts + 1, front_end_memory);
        d_improperness +=
            (improperness - d_improperness) / static_cast<float>(d_improperness_bursts);
    }
    // Bursts share their pilots and may repeat their data, so their errors do not all average out.
    const bool significant =
        std::norm(d_improperness) * symbols * std::min(d_improperness_bursts, 4) > 16;
    derotate(samples, n, d_dc, significant ? d_improperness / 2.0f : 0, 0,
             -2 * pi * found.carrier_offset / d_sps, samples);
}

} // namespace gr::otfsftn::kernel
