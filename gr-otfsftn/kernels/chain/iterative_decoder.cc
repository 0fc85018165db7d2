// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/iterative_decoder.h"

#include "kernels/numerics/require.h"
#include "kernels/numerics/tune.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <array>

namespace gr::otfsftn::kernel
{
namespace
{

// These were set for goodput and time on EVA, at 10 to 30 dB and 500 Hz to 7.5 kHz.
/// The code's iterations in the first pass, and in each later one.
#define first_iterations int(TUNE(IT0, 10))
#define later_iterations int(TUNE(IT1, 6))
/// A frame whose first ratios hold less than this share of its information is beyond help.
#define least_information TUNE(HOPE, 0.7)
/// The loop ends after so many passes in a row that leave more than this share of the doubt.
#define stalled_share TUNE(STALL, 0.97)
#define stalled_passes int(TUNE(STALLS, 1))
/// Beliefs that mostly repeat the equaliser leave too little that is extrinsic to divide by.
constexpr float largest_dependence = 0.95f;

} // namespace

double information_of(const float* llr, size_t n)
{
    constexpr int steps_per_unit = 8, steps = 10 * steps_per_unit;
    static const auto table = [] {
        std::array<float, steps + 1> values;
        for (int i = 0; i <= steps; ++i) {
            const double wrong = 1 / (1 + std::exp((i + 0.5) / steps_per_unit));
            values[i] = 1 + wrong * std::log2(wrong) + (1 - wrong) * std::log2(1 - wrong);
        }
        return values;
    }();
    float sum = 0;
    for (size_t i = 0; i < n; ++i) {
        const float step = std::abs(llr[i]) * steps_per_unit;
        sum += table[step < steps ? static_cast<int>(step) : steps];
    }
    return sum;
}

iterative_decoder::iterative_decoder(int max_passes, int max_iterations)
    : d_max_iterations(
          require_range("max_iterations", max_iterations, 1, ldpc_code::iteration_limit)), d_codec(max_iterations)
{
    set_max_passes(max_passes);
}

void iterative_decoder::set_max_passes(int max_passes)
{
    d_max_passes = require_range("max_passes", max_passes, 1, 100);
}

evd_equalizer& iterative_decoder::equalizer_for(const air_format_ptr& format)
{
    if (!d_link || !d_link->same_link(*format))
        d_equalizer.emplace(d_link = format);
    return *d_equalizer;
}

void iterative_decoder::demap(received_frame& frame)
{
    if (!frame.llr.empty())
        return;
    const auto& plan = *frame.plan;
    auto& symbols = frame.equalized;
    equalizer_for(frame.format).equalize(plan, frame, quick, symbols);
    frame.llr.resize(plan.coded_bits());
    qam_demap(symbols.values.data(), symbols.gain.data(), symbols.noise.data(), plan.bits().data(),
              plan.symbols(), frame.llr.data(), false);
}

bool iterative_decoder::try_ratios(received_frame& frame, const std::vector<float>& llr, int iterations)
{
    auto& report = frame.report;
    const auto outcome = d_codec.codec_for(*frame.plan)
                             .pass(llr.data(), d_payload.data(),
                                   std::min(iterations, d_max_iterations));
    d_iterations = outcome.iterations;
    if (!outcome.mask || !report.header.accept(*outcome.mask, d_payload))
        return false;
    report.status = burst_status::ok;
    report.evm = report.expected_evm = NAN;
    if (!frame.equalized.values.empty()) {
        const auto errors =
            d_codec.measure_errors(*frame.plan, frame.equalized, d_payload.data(), report.header);
        report.evm = errors.evm;
        report.expected_evm = errors.expected_evm;
    }
    return true;
}

std::optional<symbol_prior> iterative_decoder::believe(const frame_plan& plan,
                                                       const soft_symbols& symbols)
{
    const size_t n = plan.symbols();
    d_priors.resize(plan.coded_bits());
    d_means.resize(n);
    d_variances.resize(n);
    d_codec.codec_for(plan).extrinsic(d_priors.data());
    qam_moments(symbols.values.data(), symbols.gain.data(), symbols.noise.data(),
                plan.bits().data(), n, d_priors.data(), d_means.data(), d_variances.data());

    // The mean's slope in the equaliser's output is its variance over that output's. It is averaged
    // over the symbols of each order, which a plan gives about equal SNRs.
    struct order_sums {
        float dependence = 0, variance = 0;
        int count = 0;
    } orders[5];
    float excess = 0;
    for (size_t k = 0; k < n; ++k) {
        const float gain = symbols.gain[k], noise = symbols.noise[k];
        if (!(plan.bits()[k] && gain > 0 && noise > 0))
            continue;
        auto& sums = orders[plan.bits()[k] / 2];
        const float doubt = gain * gain * d_variances[k], weight = 1 / noise;
        sums.dependence += doubt * weight;
        sums.variance += d_variances[k];
        ++sums.count;
        excess += (std::norm(symbols.values[k] - gain * d_means[k]) + doubt) * weight;
    }
    float variance = 0;
    int active = 0;
    for (auto& sums : orders) {
        sums.dependence = std::min(sums.dependence / std::max(sums.count, 1), largest_dependence);
        variance += std::min<float>(sums.variance / (1 - sums.dependence), sums.count);
        active += sums.count;
    }
    if (!active || !std::isfinite(variance + excess))
        return std::nullopt;
    d_excess = excess / active;
    for (size_t k = 0; k < n; ++k)
        if (const float slope = orders[plan.bits()[k] / 2].dependence; symbols.gain[k] > 0)
            d_means[k] = (d_means[k] - slope / symbols.gain[k] * symbols.values[k]) / (1 - slope);
    return symbol_prior{d_means.data(), std::max(variance / active, 1e-6f), false};
}

void iterative_decoder::iterate(received_frame& frame)
{
    const auto& plan = *frame.plan;
    const auto from_pilots = frame.channel;
    d_llr = frame.llr;
    float least_variance = 2, scale = 1;
    for (int pass = 1, stalls = 0; pass < d_max_passes; ++pass) {
        auto prior = believe(plan, pass == 1 ? frame.equalized : d_refined);
        stalls = prior && prior->variance < stalled_share * least_variance ? 0 : stalls + 1;
        if (!prior || stalls >= stalled_passes)
            break;
        least_variance = std::min(least_variance, prior->variance);
        prior->same_frame = pass > 1;
        equalizer_for(frame.format).equalize(plan, frame, iterating, d_refined, &*prior);
        scale = std::clamp<float>(scale * std::pow(d_excess, TUNE(EXC,1)), TUNE(EXCMIN,0.9), 8.0f);
        for (auto& noise : d_refined.noise)
            noise *= scale;
        qam_demap_given(d_refined.values.data(), d_refined.gain.data(), d_refined.noise.data(),
                        plan.bits().data(), plan.symbols(), d_priors.data(), d_llr.data());
        ++frame.report.passes;
        if (try_ratios(frame, d_llr, later_iterations))
            return;
    }
    frame.channel = from_pilots;
}

void iterative_decoder::decode(received_frame& frame)
{
    auto& report = frame.report;
    demap(frame);
    auto& codec = d_codec.codec_for(*frame.plan);
    codec.begin(report.header.redundancy, frame.repairs);
    d_payload.resize(codec.payload_bytes());
    report.status = burst_status::bad_payload;
    report.passes += !frame.symbols.empty();

    const bool iterates = !frame.symbols.empty() && d_max_passes > 1;
    if (!try_ratios(frame, frame.llr, iterates ? first_iterations : d_max_iterations)) {
        double held = information_of(frame.llr.data(), frame.llr.size());
        for (const auto& ring : frame.repairs)
            held += information_of(ring.data(), ring.size());
        report.information = held / codec.code().info_bits();
        if (iterates && report.information > least_information)
            iterate(frame);
    }
    // In version 2 the length comes with the payload, so the guess at one that failed is all of it.
    const bool has_length = report.header.version == 1 || report.status == burst_status::ok;
    const size_t used = std::min(has_length ? report.header.length : SIZE_MAX, d_payload.size());
    report.payload.assign(d_payload.begin(), d_payload.begin() + used);
}

} // namespace gr::otfsftn::kernel
