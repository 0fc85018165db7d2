// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/peak_repair.h"

#include "kernels/numerics/matrix.h"

#include <algorithm>
#include <numeric>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int block_symbols = 32;
/// The level is the upper quartile of so many blocks each way, which neither a few impulses nor the
/// silence around pilots can move.
constexpr size_t level_reach = 6;
/// Powers against that level. A pilot reaches 16, and up to ten times that beside data whose plan
/// puts its power where the channel is weak. Beside an impulse, its skirt goes too.
constexpr float impulse_ratio = 64, pilot_ratio = 256, skirt_ratio = 5;

/// Shares of the largest sample, above which one may have been flattened.
constexpr float hard_share = 0.9999f, soft_share = 0.85f;
constexpr int hard_rounds = 4;
constexpr size_t least_peaks = 4, longest_cluster = 48;
/// The filter that finds what lies outside the band has this reach in symbols, and passes this much
/// of the band itself, which is the noise that the estimate allows for.
constexpr int filter_reach = 16;
constexpr double band_leak = 3e-4;
/// Peaks were flattened if they grow by this share on average, and by so many standard errors.
constexpr double least_growth = 0.03, least_deviations = 3.5;

/// In cycles per symbol: where the narrowest pulse's band ends, and the filter's own transition.
constexpr double narrowest_edge = 0.5, transition = 0.06;

/// Where the pulse's spectrum has fallen by 20 dB, in cycles per symbol.
double band_edge(const air_pulse& pulse)
{
    std::vector<cfloat> tone(pulse.rrc().taps());
    const auto power_at = [&](double frequency) {
        for (size_t i = 0; i < tone.size(); ++i)
            tone[i] = std::polar(1.0, 2 * pi * frequency * i / pulse.sps());
        cfloat passed;
        pulse.rrc().decimate(tone.data(), 1, &passed);
        return std::norm(passed);
    };
    double edge = narrowest_edge;
    for (const float weak = power_at(0) / 100; edge < 1 && power_at(edge + 0.01) > weak;)
        edge += 0.02;
    return edge;
}

/// One side of an even high-pass filter. The edge is in cycles per sample.
std::vector<double> outside_band(double edge, int reach)
{
    std::vector<double> taps{1 - (1 - band_leak) * 2 * edge};
    for (int k = 1; k <= reach; ++k)
        taps.push_back(-(1 - band_leak) * std::sin(2 * pi * edge * k) / (pi * k) *
                       (0.42 + 0.5 * std::cos(pi * k / (reach + 1)) +
                        0.08 * std::cos(2 * pi * k / (reach + 1))));
    return taps;
}

/// Appends what to add to these parts of one rail for the least energy through the filter.
///
/// In a long run the filter cannot tell the values, and some come out too small to have been
/// clipped. Each further round holds those at the rail, which mends the others.
void solve_cluster(const float* parts, const size_t* at, int count, const std::vector<double>& taps,
                   int rounds, std::vector<float>& changes)
{
    matrix coupling(count, count);
    Eigen::VectorXd outside(count);
    for (int i = 0; i < count; ++i) {
        outside[i] = taps[0] * parts[at[i]];
        for (size_t k = 1; k < taps.size(); ++k)
            outside[i] += taps[k] * (parts[at[i] - 2 * k] + parts[at[i] + 2 * k]);
        for (int j = 0; j <= i; ++j) {
            const size_t apart = (at[i] - at[j]) / 2;
            coupling(i, j) = coupling(j, i) = apart < taps.size() ? taps[apart] : 0;
        }
    }
    Eigen::VectorXd solved;
    for (bool is_settled = false; !is_settled;) {
        solved = -definite_inverse(coupling).lazyProduct(outside);
        is_settled = true;
        for (int i = 0; rounds > 1 && i < count; ++i)
            if (solved[i] * parts[at[i]] < 0) {
                coupling.row(i).setZero();
                coupling.col(i).setZero();
                coupling(i, i) = 1;
                outside[i] = 0;
                is_settled = false;
            }
        --rounds;
    }
    changes.insert(changes.end(), solved.begin(), solved.end());
}

} // namespace

peak_repair::peak_repair(const air_pulse& pulse) : d_sps(pulse.sps()), d_band_edge(band_edge(pulse))
{
}

float peak_repair::level_around(size_t block) const
{
    const auto& powers = d_levels.powers;
    const size_t count = std::min(2 * level_reach + 1, powers.size());
    const size_t first = std::min(block - std::min(block, level_reach), powers.size() - count);
    float near[2 * level_reach + 1];
    std::copy_n(&powers[first], count, near);
    float* quartile = near + 3 * (count - 1) / 4;
    std::nth_element(near, quartile, near + count);
    return *quartile;
}

std::vector<peak_repair::impulse>
peak_repair::blank_impulses(cfloat* samples, size_t n, const std::function<bool(size_t)>& is_pilot)
{
    d_levels.measure(samples, n, block_symbols * d_sps);
    const auto& [block, powers, peaks] = d_levels;
    const size_t skirt = 2 * d_sps;
    std::vector<impulse> found;
    for (size_t b = 0; b < powers.size(); ++b) {
        const float peak = 2 * peaks[b] * peaks[b];
        const float nearby =
            std::min(powers[b < 2 ? b : b - 2], powers[std::min(b + 2, powers.size() - 1)]);
        if (peak <= impulse_ratio * nearby)
            continue;
        const float level = level_around(b);
        if (peak <= impulse_ratio * level || !(level > 0))
            continue;
        const size_t end = std::min((b + 1) * block, n);
        for (size_t i = b * block, reach = 0; i < std::max(end, reach); ++i) {
            const float power = std::norm(samples[i]);
            if (power > impulse_ratio * level &&
                (power > pilot_ratio * level || !is_pilot || !is_pilot(i))) {
                found.push_back({i, power / level});
                reach = std::min(i + skirt + 1, n);
            }
            for (size_t k = i - std::min(i, skirt); i < reach && k <= i; ++k)
                if (std::norm(samples[k]) > skirt_ratio * level)
                    samples[k] = 0;
        }
    }
    if (!found.empty())
        d_levels.measure(samples, n, block);
    return found;
}

peak_repair::clipping peak_repair::restore_peaks(cfloat* samples, size_t n, double carrier_offset,
                                                 bool thorough)
{
    const auto& [block, powers, peaks] = d_levels;
    const float rail = *std::max_element(peaks.begin(), peaks.end());
    const auto at_rail = [&](float peak) { return peak >= hard_share * rail; };
    const bool is_hard = size_t(std::count_if(peaks.begin(), peaks.end(), at_rail)) >= least_peaks;
    // The skirt of a wider pulse would pass for slight flattening. Equal peaks leave no such doubt.
    const double edge =
        ((is_hard ? narrowest_edge : d_band_edge) + transition + std::abs(carrier_offset)) / d_sps;
    if (!(is_hard || thorough) || !(rail > 0) || edge > 0.4)
        return {};

    auto* parts = reinterpret_cast<float*>(samples);
    const float bar = (is_hard ? hard_share : soft_share) * rail;
    const size_t reach = filter_reach * d_sps;
    std::vector<size_t> places;
    for (const size_t part : {0, 1})
        for (size_t b = 0; b < peaks.size(); ++b)
            for (size_t i = std::max(b * block, reach);
                 peaks[b] >= bar && i < (b + 1) * block && i + reach < n; ++i)
                if (std::abs(parts[2 * i + part]) >= bar)
                    places.push_back(2 * i + part);
    // With a third of them unknown, the rest no longer tell.
    if (places.size() < least_peaks || places.size() > 2 * n / 3)
        return {};

    const auto taps = outside_band(edge, reach);
    std::vector<float> changes;
    for (size_t first = 0, end = 1; first < places.size(); first = end++) {
        while (end < places.size() && end - first < longest_cluster &&
               places[end] - places[end - 1] <= reach && places[end] % 2 == places[first] % 2)
            ++end;
        solve_cluster(parts, &places[first], end - first, taps, is_hard ? hard_rounds : 1, changes);
    }
    double growth = 0, squares = 0;
    for (size_t i = 0; i < places.size(); ++i) {
        changes[i] *= std::copysign(1 / rail, parts[places[i]]);
        growth += changes[i] / places.size();
        squares += changes[i] * changes[i] / places.size();
    }
    const double error = std::sqrt((squares - growth * growth) / (places.size() - 1));
    if (!(growth > least_growth && growth > (is_hard ? 1 : least_deviations) * error))
        return {};
    for (size_t i = 0; i < places.size(); ++i)
        parts[places[i]] += std::copysign(rail * std::max(changes[i], 0.0f), parts[places[i]]);
    const float power = std::accumulate(powers.begin(), powers.end(), 0.0f) / powers.size();
    return {rail * rail / power, is_hard};
}

} // namespace gr::otfsftn::kernel
