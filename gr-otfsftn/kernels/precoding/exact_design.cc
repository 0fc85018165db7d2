// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/exact_design.h"

#include "kernels/numerics/require.h"
#include "kernels/precoding/allocation.h"
#include "kernels/precoding/slot_designer.h"

#include <algorithm>
#include <map>

namespace gr::otfsftn::kernel
{
namespace
{

/// Paths that cancel leave their rounding error, some 1e-32 of their power, and that differs
/// between processors. Those of a request that just fail to cancel leave 1e-9 or more.
constexpr double cancelled_gain = 1e-24;
/// Between these the squares of a Gram matrix's entries stay far inside the range of a double.
constexpr double least_gain = 1e-100, most_gain = 1e100;

loading_rule rule_of(const plan_request& request)
{
    using precoder = plan_request::precoder;
    const bool uniform = request.kind == precoder::evd_uniform;
    if (request.kind != precoder::evd && request.kind != precoder::optimal && !uniform)
        throw std::invalid_argument("the request is not for an exact precoder");
    if (require_range("the bits per symbol", request.bits_per_symbol, 0, 8) % 2)
        throw std::invalid_argument("a symbol carries 0, 2, 4, 6 or 8 bits");
    const code_rate rate = fine_code_rates[require_range(
        "the code rate's index", request.rate_index, 0, fine_code_rates.size() - 1)];
    return {request.bits_per_symbol, request.coded_bits, double(rate.numerator) / rate.denominator,
            std::pow(10.0, -request.snr / 256.0 / 10), uniform};
}

} // namespace

exact_design design_exactly(const air_format& format, const std::vector<channel_path>& paths,
                            const plan_request& request)
{
    const loading_rule rule = rule_of(request);
    if (format.slots().front().payload == 0)
        throw std::invalid_argument("the layout has no payload");
    bool moves = false;
    for (const auto& path : paths) {
        if (!(std::norm(path.gain) < most_gain && std::isfinite(path.delay) &&
              std::isfinite(path.doppler)))
            throw std::invalid_argument("a path's gain, delay or Doppler is out of range");
        moves |= path.doppler != 0;
    }
    slot_channel channel(format, paths);
    if (channel.incoherent_gain() < least_gain)
        throw std::invalid_argument("the channel passes no signal");

    // A channel that stands still gives all slots of one size the same modes.
    std::map<int, slot_designer> designers;
    std::map<std::pair<int, int>, slot_modes> designed;
    exact_design design;
    std::vector<double> costs;
    for (const auto& slot : format.slots()) {
        const int start = moves ? slot.payload_start() : 0;
        auto& designer = designers
                             .try_emplace(slot.payload, format.pulse(), slot.payload,
                                          request.kind == plan_request::precoder::optimal)
                             .first->second;
        slot_modes& modes = designed[{start, slot.payload}];
        if (!modes.matrix)
            modes = designer.design(channel, start);
        design.modes.push_back(modes.matrix);
        design.gains.insert(design.gains.end(), modes.gains.begin(), modes.gains.end());
        costs.insert(costs.end(), modes.costs.begin(), modes.costs.end());
    }

    const double best = *std::max_element(design.gains.begin(), design.gains.end());
    if (best < cancelled_gain * channel.incoherent_gain())
        throw std::invalid_argument("the channel passes no signal: its paths cancel");
    for (double& gain : design.gains)
        gain = gain > weakest_mode * best ? gain : 0;
    auto [bits, powers] = allocate(design.gains, costs, rule);
    design.bits = std::move(bits);
    design.powers = std::move(powers);
    return design;
}

} // namespace gr::otfsftn::kernel
