// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/preamble_match.h"

#include "kernels/air/rules.h"
#include "kernels/air/preamble.h"
#include "kernels/numerics/vector_ops.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int pattern = 96, lags = 2 * preamble_match::timing_reach, symbols = lags + pattern;

/// The share of the energy that the four strongest delays must hold. A preamble at 0 dB on EVA
/// has about 0.55, and noise that passed the repetition test about 0.2 in version 1 and 0.27 in 2.
constexpr float match_threshold = 0.33f, clear_match = 0.45f;
/// A delay counts as a path above this share of the strongest, which is clear of its sidelobes.
constexpr float first_path_share = 0.15f;
/// No delay holds this share at a wrong multiple, so the rest need not be tried.
constexpr float sure_peak = 0.3f;

/// The share of the energy at each delay.
struct delay_profile {
    std::array<float, lags> shares{};
    float peak = 0;
    double carrier_offset = 0;
    int late = 0; ///< the samples by which the delays are late
    bool inverted = false;
};

void measure_profile(const cfloat* matched, const cfloat* known, int parts, delay_profile& profile)
{
    float energy = 0;
    for (const int lag : {0, lags / 2, lags})
        energy = std::max(energy, real_dot(matched + lag, matched + lag, pattern));
    const int length = pattern / parts;
    for (int first = 0; first < pattern; first += length) {
        cfloat match[lags];
        correlate(matched + first, lags, known + first, length, match);
        for (int k = 0; k < lags; ++k)
            profile.shares[k] += std::norm(match[k]) / (2 * length * energy);
    }
    profile.peak = *std::max_element(profile.shares.begin(), profile.shares.end());
}

/// The start of a long lead-in, two periods after none, passes for version 1's preamble at half a
/// step of carrier offset. But its periods go on to the window's end, where a preamble's have
/// ceased.
bool goes_on_repeating(const cfloat* end, int period)
{
    // A lead-in gives SNR / (1 + SNR). Noise alone passes this in about one window of 400.
    constexpr float threshold = 0.5f;
    constexpr int n = preamble_match::timing_reach;
    const cfloat *last = end - n, *earlier = last - period;
    cfloat product;
    for (int k = 0; k < n; ++k)
        product += last[k] * std::conj(earlier[k]);
    return std::abs(product) > threshold * real_dot(earlier, earlier, n);
}

} // namespace

std::pair<int64_t, size_t> preamble_match::window(const trigger& candidate) const
{
    const auto& pulse = d_link->pulse();
    const int64_t first =
        candidate.symbol + preamble::of(candidate.version).pattern_start - timing_reach;
    return {first * pulse.sps() - pulse.rrc_reach(), symbols * pulse.sps() + 2 * pulse.rrc_reach()};
}

std::optional<preamble_match::match> preamble_match::confirm(const trigger& candidate,
                                                             const cfloat* samples, size_t n,
                                                             std::optional<bool> is_inverted)
{
    const auto& pulse = d_link->pulse();
    const auto& sent = preamble::of(candidate.version);
    const int sps = pulse.sps(), steps = is_inverted ? 0 : rules::carrier_steps[candidate.version];
    // Near Nyquist's rate, a timing error of a third of a symbol would cost up to 1 dB.
    const int phases = sps % 2 ? 3 : 2;
    std::array<cfloat, pattern> known[2];
    for (int k = 0; k < pattern; ++k)
        known[1][k] = std::conj(known[0][k] = sent.symbols[sent.pattern_start + k]);
    set_zeros(d_work, window(candidate).second);
    d_matched.resize(symbols);
    const cfloat dc = measure(samples, n).total / static_cast<float>(n);

    delay_profile best;
    for (int tried_steps = 0; tried_steps <= 2 * steps && best.peak < sure_peak; ++tried_steps) {
        const int step = tried_steps % 2 ? (tried_steps + 1) / 2 : -tried_steps / 2;
        const double offset = candidate.carrier_offset + 1.0 * step / sent.period;
        derotate(samples, n, dc, 0, 0, -2 * pi * offset / sps, d_work.data());
        for (int phase = 0; phase < phases; ++phase) {
            const int late = phase * sps / phases;
            pulse.rrc().decimate(&d_work[late], symbols, d_matched.data());
            for (const bool inverted : {false, true}) {
                if (inverted != is_inverted.value_or(inverted))
                    continue;
                delay_profile tried{{}, 0, offset, late, inverted};
                measure_profile(d_matched.data(), known[inverted].data(),
                                rules::match_parts[candidate.version], tried);
                if (tried.peak > best.peak)
                    best = tried;
            }
        }
    }

    if (sent.pattern_start == 0 && goes_on_repeating(d_matched.data() + symbols, sent.period))
        return std::nullopt;

    auto& shares = best.shares;
    if (!std::isfinite(std::accumulate(shares.begin(), shares.end(), 0.0f)))
        return std::nullopt;
    const int strongest = std::max_element(shares.begin(), shares.end()) - shares.begin();
    const float noise_share = rules::noise_share[candidate.version];
    int earliest = std::max(strongest - d_link->guard(), 0);
    while (shares[earliest] <
           std::min(std::max(first_path_share * best.peak, noise_share), best.peak))
        ++earliest;
    std::partial_sort(shares.begin(), shares.begin() + 4, shares.end(), std::greater<>());
    const float held = std::accumulate(shares.begin(), shares.begin() + 4, 0.0f);
    if (held < match_threshold)
        return std::nullopt;

    acquisition found;
    found.start = (candidate.symbol - timing_reach + earliest) * sps + best.late;
    found.carrier_offset = best.carrier_offset;
    found.version = candidate.version;
    found.inverted = best.inverted;
    return match{found, held >= clear_match};
}

} // namespace gr::otfsftn::kernel
