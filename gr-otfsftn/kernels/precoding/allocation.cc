// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/allocation.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// Steps of two bits, up to 256-QAM.
constexpr size_t loading_steps = 4;
/// Steps whose prices agree to this share count as equal, and go by position. Rounding, which
/// differs between hosts, then cannot reorder the many equal modes of a flat channel.
constexpr double price_resolution = 1e-2;

/// live lists the modes that have a gain.
struct parallel_modes {
    const std::vector<double>& gains;
    const std::vector<double>& costs;
    std::vector<size_t> live;
};

/// gamma = max(level / phi - noise / xi, 0): eq. (26), with the level of eq. (23).
void water_fill(const parallel_modes& modes, double noise, std::vector<double>& powers)
{
    std::vector<double> floors;
    for (const size_t k : modes.live)
        floors.push_back(noise * modes.costs[k] / modes.gains[k]);
    // At a very low SNR the energy would vanish beside the floors, so they count from the lowest.
    auto rising = floors;
    std::sort(rising.begin(), rising.end());
    double level = INFINITY, sum = 0;
    for (size_t i = 0; i < rising.size(); ++i) {
        sum += rising[i] - rising[0];
        level = std::min(level, (powers.size() + sum) / (i + 1));
    }
    for (size_t i = 0; i < floors.size(); ++i) {
        const size_t k = modes.live[i];
        powers[k] = std::max(level - (floors[i] - rising[0]), 0.0) / modes.costs[k];
    }
}

/// Takes the cheapest steps. The powers, not yet scaled, give every mode the same margin.
void load_bits(const parallel_modes& modes, const loading_rule& rule, allocation& out)
{
    double needed[loading_steps + 1];
    for (size_t step = 0; step <= loading_steps; ++step)
        needed[step] = std::pow(2.0, 2 * step * rule.code_rate) - 1;
    const size_t n = modes.gains.size();
    std::vector<std::pair<double, size_t>> offers;
    offers.reserve(loading_steps * modes.live.size());
    for (size_t step = 1; step <= loading_steps; ++step)
        for (const size_t k : modes.live) {
            const double energy =
                rule.uniform ? needed[step] : (needed[step] - needed[step - 1]) * modes.costs[k];
            const double price = std::rint(std::log(energy / modes.gains[k]) / price_resolution);
            offers.emplace_back(std::isnan(price) ? INFINITY : price, step * n + k);
        }
    const auto end = offers.begin() + std::min((rule.coded_bits - 1) / 2 + 1, offers.size());
    std::nth_element(offers.begin(), end, offers.end());
    for (auto offer = offers.begin(); offer != end; ++offer)
        out.bits[offer->second % n] += 2;
    for (const size_t k : modes.live)
        out.powers[k] = rule.uniform ? out.bits[k] > 0 : needed[out.bits[k] / 2] / modes.gains[k];
}

void spend_all_energy(const parallel_modes& modes, std::vector<double>& powers)
{
    double energy = 0;
    for (const size_t k : modes.live)
        energy += powers[k] * modes.costs[k];
    for (double& power : powers)
        power = power * powers.size() / energy;
}

} // namespace

allocation allocate(const std::vector<double>& gains, const std::vector<double>& costs,
                    const loading_rule& rule)
{
    const size_t n = gains.size();
    if (costs.size() != n)
        throw std::invalid_argument("each mode needs a gain and a cost");
    parallel_modes modes{gains, costs, {}};
    for (size_t k = 0; k < n; ++k)
        if (gains[k] > 0)
            modes.live.push_back(k);
    if (modes.live.empty())
        throw std::invalid_argument("the channel passes no signal");
    if (!rule.bits && !rule.coded_bits)
        throw std::invalid_argument("bit loading needs at least one bit");

    allocation out{std::vector<uint8_t>(n), std::vector<double>(n)};
    if (!rule.bits)
        load_bits(modes, rule, out);
    else if (rule.uniform)
        for (const size_t k : modes.live)
            out.powers[k] = 1;
    else
        water_fill(modes, rule.noise, out.powers);
    if (!rule.bits || rule.uniform)
        spend_all_energy(modes, out.powers);
    for (size_t k = 0; k < n && rule.bits; ++k)
        out.bits[k] = out.powers[k] > 0 ? rule.bits : 0;
    return out;
}

} // namespace gr::otfsftn::kernel
