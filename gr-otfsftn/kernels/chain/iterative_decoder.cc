// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/iterative_decoder.h"

#include "kernels/air/rules.h"
#include "kernels/mapping/soft_statistics.h"
#include "kernels/numerics/require.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

// These were set for goodput and time on EVA, at 10 to 30 dB and 500 Hz to 7.5 kHz.
/// The code's iterations in the first pass, in each later one, and in the last that is allowed. Of
/// the frames that 50 iterations decode, 90% need no more than the last.
constexpr int first_iterations = 10, later_iterations = 6, last_iterations = 16;
/// Using the beliefs as pilots before this pass saved no frame, and cost up to a tenth of the time.
/// After a start over they serve at once, since the pilots have then misled.
constexpr int first_correcting_pass = 4;
/// A frame whose first ratios hold less than this share of its information is beyond help.
constexpr double least_information = 0.7;
// The next are for a frame that can be repaired. Each leaves out what gained under 1% of goodput.
/// A plan leaves so little interference that a rate which needs more passes than this carries
/// hardly more. One that fits the channel leaves none.
constexpr int planned_passes = 2;
/// Hardly any pass decodes whose ratios hold less than so many times the frame's information. The
/// code then gets few iterations, only to have something to tell the equaliser. Otherwise it gets
/// many, since they cost less than another pass.
constexpr double promising_information = 1.03;
constexpr int first_few_iterations = 5, few_iterations = 4, many_iterations = 12;
/// The code's iterations if there is only one pass.
constexpr int lone_iterations = 32;
/// Iterating saves about one in ten of the frames that hold less than these shares, after a first
/// pass and after a second. Each further pass must have added the third.
constexpr double least_spared_information = 0.74, least_later_information = 0.9;
constexpr double demand_per_pass = 0.01;
constexpr int late_correcting_pass = 6;
/// In haste the solver may leave so many times the error, which costs 1 to 3% of the rate and saves
/// about three times that share of the time.
constexpr float hasty_factor = 3;
/// Ratios that claim more than this share and still fail are too sure of themselves, as at a null
/// too narrow for the equaliser's formula. They are made again for so many times the noise.
/// Both were set on 256-QAM through three rays, where a clock offset spoils a burst's end frames.
constexpr double surplus_information = 1.05, doubted_noise = 7;
/// The loop ends with a pass that leaves more than this share of the doubt. After a start
/// over, the doubt may first grow to its true size.
constexpr float stalled_share = 0.97f, stalled_when_doubted = 1.2f;
/// The bounds on how far the symbols' errors are taken to exceed the equaliser's formula.
constexpr float least_scale = 0.9f, largest_scale = 8;
/// The variance of a QAM symbol's energy is at most the first, and a mean energy that is off by so
/// many standard errors is not chance.
constexpr double energy_variance = 0.4, gain_deviations = 4;

/// The symbols' amplitude over what the channel's estimate promised, or 1 if that may be chance.
/// Pilots that an amplifier or a converter has flattened make the estimate too small.
float true_gain(const frame_plan& plan, const soft_symbols& symbols)
{
    double heard = 0, promised = 0, squares = 0;
    for (size_t k = 0; k < symbols.values.size(); ++k) {
        if (!plan.bits()[k])
            continue;
        const double energy = symbols.gain[k] * symbols.gain[k] + symbols.noise[k];
        heard += std::norm(symbols.values[k]);
        promised += energy;
        squares += energy * energy;
    }
    const bool is_off =
        std::abs(heard - promised) > gain_deviations * std::sqrt(energy_variance * squares);
    return is_off && heard > 0 && promised > 0 ? std::sqrt(heard / promised) : 1;
}

} // namespace

iterative_decoder::iterative_decoder(int max_passes, int max_iterations)
    : d_max_iterations(
          require_range("max_iterations", max_iterations, 1, ldpc_code::iteration_limit)),
      d_codec(max_iterations)
{
    set_max_passes(max_passes);
}

int iterative_decoder::require_passes(int max_passes)
{
    return require_range("max_passes", max_passes, 1, 100);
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
    auto& equalizer = equalizer_for(frame.format);
    const effort care = first_effort(frame.report.header, frame.report.open_loop_sinr, quick);
    const float haste = d_thrift == thrift::hasty && is_sparing(frame) ? hasty_factor : 1;
    frame.fits_plan =
        equalizer.equalize(plan, frame, {care.tail_share, haste * care.solver_share}, symbols);
    // Under a plan of cells this gains 0.2% of goodput for 6% of the time, if repairs are at hand.
    if (!is_sparing(frame) || plan.kind() != frame_plan::basis::cells)
        equalizer.calibrate(plan, care, symbols);
    frame.llr.resize(plan.coded_bits());
    qam_demap(symbols.values.data(), symbols.gain.data(), symbols.noise.data(), plan.bits().data(),
              plan.symbols(), frame.llr.data(), false);
}

bool iterative_decoder::try_ratios(received_frame& frame, const std::vector<float>& llr,
                                   int iterations)
{
    auto& report = frame.report;
    const auto outcome =
        d_codec.codec_for(frame.code())
            .pass(llr.data(), d_payload.data(), std::min(iterations, d_max_iterations));
    d_iterations = outcome.iterations;
    if (!outcome.mask || !report.header.accept(*outcome.mask, d_payload))
        return false;
    report.status = frame_status::ok;
    report.evm = report.expected_evm = NAN;
    if (!frame.equalized.values.empty()) {
        const auto errors =
            d_codec.measure_errors(*frame.plan, frame.equalized, d_payload.data(), report.header);
        report.evm = errors.evm;
        report.expected_evm = errors.expected_evm;
    }
    return true;
}

std::optional<symbol_prior>
iterative_decoder::update_prior(const frame_plan& plan, const soft_symbols& symbols, bool had_prior)
{
    const size_t n = plan.symbols();
    // The equaliser's own estimates, which its extrinsic output leaves a share of the prior out of.
    d_lead = symbols.values;
    for (size_t k = 0; had_prior && k < n; ++k)
        d_lead[k] += (1 - symbols.gain[k]) * d_means[k];
    d_priors.resize(plan.coded_bits());
    d_means.resize(n);
    d_variances.resize(n);
    d_codec.codec_for(plan).extrinsic(d_priors.data());
    qam_moments(symbols.values.data(), symbols.gain.data(), symbols.noise.data(),
                plan.bits().data(), n, d_priors.data(), d_means.data(), d_variances.data());

    const uint8_t* bits = plan.bits().data();
    const auto [excess, signal, active] =
        sum_errors(symbols, bits, d_means.data(), d_variances.data(), n);
    // The next estimates lie between the last ones and the decoder's.
    combine(0.5f, d_lead.data(), 0.5f, d_means.data(), d_lead.data(), n);
    const float variance = make_extrinsic(symbols, bits, d_means.data(), d_variances.data());
    if (!active || !std::isfinite(variance + excess))
        return std::nullopt;
    d_excess = excess / active;
    combine(1, d_lead.data(), -1, d_means.data(), d_lead.data(), n);
    return symbol_prior{d_means.data(), d_lead.data(), std::max(variance / active, 1e-6f),
                        had_prior};
}

void iterative_decoder::iterate(received_frame& frame, int last_pass, int due_pass, bool is_doubted)
{
    const float stalled = is_doubted ? stalled_when_doubted : stalled_share;
    const bool saves = is_sparing(frame);
    const auto& plan = *frame.plan;
    d_llr.resize(frame.llr.size());
    bool is_corrected = false;
    float variance = 2, scale = 1;
    for (int pass = 1; frame.report.passes < last_pass; ++pass) {
        auto prior = update_prior(plan, pass == 1 ? frame.equalized : d_refined, pass > 1);
        if (!prior || !(prior->variance < stalled * variance))
            break;
        variance = prior->variance;
        prior->corrects_channel =
            is_doubted || pass + 1 >= (saves ? late_correcting_pass : first_correcting_pass);
        if (prior->corrects_channel && !std::exchange(is_corrected, true))
            d_from_pilots = frame.channel.sections;
        equalizer_for(frame.format).equalize(plan, frame, iterating, d_refined, &*prior);
        scale = std::clamp(scale * d_excess, least_scale, largest_scale);
        for (auto& noise : d_refined.noise)
            noise *= scale;
        qam_demap_given(d_refined.values.data(), d_refined.gain.data(), d_refined.noise.data(),
                        plan.bits().data(), plan.symbols(), d_priors.data(), d_llr.data());
        const bool is_last = ++frame.report.passes == last_pass || frame.report.passes == due_pass;
        const double held = saves ? share_held(frame, d_llr) : INFINITY;
        if (try_ratios(frame, d_llr, later_iterations_for(frame, held, is_last)))
            return;
        if (saves && held < least_later_information + demand_per_pass * (pass - 1))
            break;
    }
    if (is_corrected)
        frame.channel.sections.swap(d_from_pilots);
}

void iterative_decoder::start_over(received_frame& frame, int last_pass)
{
    auto doubted = frame;
    auto& report = doubted.report;
    auto& codec = d_codec.codec_for(frame.code());
    const float gain = true_gain(*frame.plan, frame.equalized);
    for (auto& estimate : doubted.channel.sections)
        estimate.gains *= gain;
    while (report.passes < last_pass) {
        for (auto& estimate : doubted.channel.sections)
            estimate.noise += (doubted_noise - 1) * (estimate.noise + estimate.error);
        doubted.llr.clear();
        demap(doubted);
        codec.begin(report.header.redundancy, frame.repairs);
        ++report.passes;
        if (!try_ratios(doubted, doubted.llr, first_iterations))
            iterate(doubted, last_pass, last_pass, true);
        if (report.status == frame_status::ok ||
            share_held(doubted, doubted.llr) < surplus_information)
            break;
    }
    frame.report = report;
    // The doubt would hide from the adaptation how far the pilots have misled.
    if (report.status == frame_status::ok && !frame.equalized.values.empty())
        frame.report.expected_evm =
            d_codec.measure_errors(*frame.plan, frame.equalized, d_payload.data(), report.header)
                .expected_evm;
}

double iterative_decoder::share_held(const received_frame& frame, const std::vector<float>& llr)
{
    double held = information_of(llr.data(), llr.size());
    for (const auto& ring : frame.repairs)
        held += information_of(ring.data(), ring.size());
    return held / d_codec.codec_for(frame.code()).code().info_bits();
}

void iterative_decoder::add_looks(const received_frame& frame, frame_looks& looks)
{
    if (frame.report.status != frame_status::ok || frame.plan->pulse() != pulse_kind::flattened)
        return;
    const auto& sent = d_codec.encode_payload(*frame.plan, d_payload.data(), frame.report.header);
    equalizer_for(frame.format).add_looks(*frame.plan, frame, sent.data(), looks);
}

int iterative_decoder::due_passes(const received_frame& frame) const
{
    if (frame.symbols.empty())
        return 1;
    if (!is_sparing(frame) || !frame.plan->id())
        return d_max_passes;
    return std::min(d_max_passes, frame.fits_plan ? 1 : planned_passes);
}

int iterative_decoder::first_iterations_for(const received_frame& frame, double held) const
{
    const bool is_alone = due_passes(frame) == 1;
    if (is_sparing(frame) && held < (is_alone ? 1 : promising_information))
        return first_few_iterations;
    if (!is_alone)
        return is_sparing(frame) ? many_iterations : first_iterations;
    // A failure that will be repaired is not worth the code's longest try.
    return frame.symbols.empty() || !frame.report.header.epoch ? d_max_iterations : lone_iterations;
}

int iterative_decoder::later_iterations_for(const received_frame& frame, double held,
                                            bool is_last) const
{
    if (held < promising_information)
        return few_iterations;
    return is_last ? last_iterations : is_sparing(frame) ? many_iterations : later_iterations;
}

void iterative_decoder::decode(received_frame& frame)
{
    auto& report = frame.report;
    demap(frame);
    auto& codec = d_codec.codec_for(frame.code());
    codec.begin(report.header.redundancy, frame.repairs);
    d_payload.resize(codec.payload_bytes());
    report.status = frame_status::bad_payload;
    const bool iterates = !frame.symbols.empty() && d_max_passes > 1;
    const int last_pass = report.passes + d_max_passes, due = report.passes + due_passes(frame);
    report.passes += !frame.symbols.empty();
    report.most_passes = std::max<double>(report.most_passes, d_max_passes);

    const double held = share_held(frame, frame.llr);
    if (!try_ratios(frame, frame.llr, first_iterations_for(frame, held))) {
        report.information = held;
        if (iterates && held > (is_sparing(frame) ? least_spared_information : least_information))
            iterate(frame, last_pass, due, false);
        if (iterates && report.status != frame_status::ok && held > surplus_information)
            start_over(frame, last_pass);
    }
    report.is_laboured = report.status == frame_status::ok && report.passes > due;
    // Where the length comes with the payload, the guess at one that failed is all of it.
    const bool has_length =
        !rules::frames_carry_flags[report.header.version] || report.status == frame_status::ok;
    const size_t used = std::min(has_length ? report.header.length : SIZE_MAX, d_payload.size());
    report.payload.assign(d_payload.begin(), d_payload.begin() + used);
}

} // namespace gr::otfsftn::kernel
