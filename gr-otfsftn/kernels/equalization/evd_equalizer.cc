// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/evd_equalizer.h"

#include "kernels/air/rules.h"
#include "kernels/mapping/soft_statistics.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// Steps of expectation and maximisation, and the bounds on the factor that they may find.
constexpr int calibration_steps = 3;
constexpr float least_factor = 0.5f, largest_factor = 8;
/// About so many symbols give the factor to 0.2 dB. Those of an easy frame do so in one step.
constexpr size_t sampled_symbols = 512, hasty_symbols = 384;

} // namespace

void evd_equalizer::prepare(const frame_plan& plan, measured_frame& frame, size_t section,
                            effort care, const symbol_prior* prior)
{
    const auto& format = *frame.format;
    auto& estimate = frame.channel.sections[section];
    const auto set = [&] {
        d_solver.set(format, format.sections()[section], estimate, frame.symbols.data(),
                     frame.first_pilot, care.tail_share);
    };
    if (std::exchange(d_set_for, care.tail_share) != care.tail_share ||
        format.sections().size() > 1)
        set();
    if (!prior)
        return;
    d_solver.take_prior(plan, d_precoded.data(), prior->variance);
    // A perfect estimate has no error to correct.
    if (prior->corrects_channel && estimate.error > 0 && d_solver.correct(plan, estimate)) {
        set();
        d_solver.take_variance(prior->variance);
    }
    d_solver.start_from(plan, estimate, prior->lead, d_precoded_lead.data());
}

void evd_equalizer::solve(const frame_plan& plan, const air_section& section,
                          const channel_estimate& channel, effort care)
{
    const double mean_bits = std::max(1.0 * plan.coded_bits() / plan.symbols(), 2.0);
    const float solver_share = 4 * care.solver_share / (mean_bits * mean_bits);
    if (plan.kind() != frame_plan::basis::otfs)
        return d_solver.solve_planned(plan, channel, solver_share, d_solved.data(),
                                      d_errors.data());
    d_solver.solve_white(solver_share);
    for (int s = section.first_slot; s < section.first_slot + section.slots; ++s) {
        const auto& slot = plan.format()->slots()[s];
        d_filler.empty(plan, slot, d_solver.white_symbols(slot.payload_start()), d_solved.data());
        for (int k = 0; k < slot.payload; k += knot_spacing)
            std::fill_n(&d_errors[slot.first_index + k], std::min(knot_spacing, slot.payload - k),
                        d_solver.white_error(slot.payload_start() + k));
    }
}

bool evd_equalizer::equalize(const frame_plan& plan, measured_frame& frame, effort care,
                             soft_symbols& symbols, const symbol_prior* prior)
{
    const auto& format = *frame.format;
    const size_t n = plan.symbols();
    d_solved.resize(n);
    d_errors.resize(n);
    symbols.resize(n);
    if (prior) {
        d_precoded.resize(n);
        d_precoder.precode(plan, prior->means, d_precoded.data());
        d_precoded_lead.resize(n);
        d_precoder.precode(plan, prior->lead, d_precoded_lead.data());
    }
    if (!prior || !prior->same_frame)
        d_set_for.reset();
    bool fits = plan.kind() != frame_plan::basis::otfs;
    for (size_t s = 0; s < format.sections().size(); ++s) {
        if (!(prior && prior->corrects_channel) &&
            d_circulant.solve(plan, frame, s, care.tail_share, prior ? d_precoded.data() : nullptr,
                              prior ? prior->variance : 1, d_solved.data(), d_errors.data()))
            continue;
        prepare(plan, frame, s, care, prior);
        solve(plan, format.sections()[s], frame.channel.sections[s], care);
        frame.report.solver_steps += s == 0 ? d_solver.steps() : 0;
        fits &= d_solver.steps() <= 1;
    }

    if (plan.kind() == frame_plan::basis::otfs) {
        otfs_transform::of(plan, d_transform).to_grid(d_solved.data(), symbols.values.data());
        // The transform shares the errors of one delay among all its Doppler bins.
        Eigen::Map<Eigen::MatrixXf> errors(d_errors.data(), format.M(), format.N());
        for (int bin = 1; bin < format.N(); ++bin)
            errors.col(0) += errors.col(bin);
        errors.col(0) /= format.N();
        for (int bin = 1; bin < format.N(); ++bin)
            errors.col(bin) = errors.col(0);
    } else {
        symbols.values = d_solved;
    }
    const float scale = rules::usual_excess[format.version()] * (prior ? prior->variance : 1);
    for (size_t k = 0; k < n; ++k) {
        symbols.gain[k] = 1 - d_errors[k];
        symbols.noise[k] = scale * d_errors[k] * (1 - d_errors[k]);
    }
    for (size_t k = 0; prior && k < n; ++k)
        symbols.values[k] += symbols.gain[k] * prior->means[k];
    return fits;
}

void evd_equalizer::calibrate(const frame_plan& plan, effort care, soft_symbols& symbols)
{
    const bool is_open = plan.kind() == frame_plan::basis::otfs;
    if (is_open ? care.solver_share <= quick.solver_share
                : plan.kind() == frame_plan::basis::cyclic)
        return;
    // An odd stride meets all frequencies of a plan's cells.
    const size_t stride = plan.symbols() / (is_open ? hasty_symbols : sampled_symbols) | 1;
    const size_t n = (plan.symbols() + stride - 1) / stride;
    d_sample.resize(n);
    d_sample_bits.resize(n);
    for (size_t k = 0; k < n; ++k) {
        d_sample.values[k] = symbols.values[k * stride];
        d_sample.gain[k] = symbols.gain[k * stride];
        d_sample.noise[k] = symbols.noise[k * stride];
        d_sample_bits[k] = plan.bits()[k * stride];
    }
    d_no_priors.resize(n * plan.order());
    d_variances.resize(n);
    float found = 1;
    for (int step = 0; step < (is_open ? 1 : calibration_steps); ++step) {
        qam_moments(d_sample.values.data(), d_sample.gain.data(), d_sample.noise.data(),
                    d_sample_bits.data(), n, d_no_priors.data(), d_solved.data(),
                    d_variances.data());
        const auto [excess, power, active] =
            sum_errors(d_sample, d_sample_bits.data(), d_solved.data(), d_variances.data(), n);
        if (!active || !std::isfinite(excess))
            break;
        const float factor = std::clamp(found * excess / active, least_factor, largest_factor);
        for (auto& noise : d_sample.noise)
            noise *= factor / found;
        found = factor;
    }
    for (auto& noise : symbols.noise)
        noise *= found;
}

void evd_equalizer::scale_as_paper(const frame_plan& plan, const measured_frame& frame, effort care,
                                   soft_symbols& symbols) const
{
    // On a mode that the channel keeps apart, the estimate is sqrt(gamma) D z / (gamma xi + noise),
    // and its error is noise / (gamma xi + noise).
    const bool exact = plan.kind() == frame_plan::basis::dense;
    const auto& format = *frame.format;
    for (size_t s = 0; s < format.sections().size(); ++s) {
        const auto [first_slot, slots] = format.sections()[s];
        const auto& last = format.slots()[first_slot + slots - 1];
        const float noise = lmmse_equalizer::noise_of(frame.channel.sections[s], care.tail_share);
        for (int k = format.slots()[first_slot].first_index; k < last.first_index + last.payload;
             ++k) {
            const float divisor =
                exact ? plan.amplitudes()[k] * d_errors[k] / noise : symbols.gain[k];
            const float scale = plan.bits()[k] && divisor > 0 ? 1 / divisor : 0;
            symbols.values[k] *= scale;
            symbols.gain[k] *= scale;
            symbols.noise[k] *= scale * scale;
        }
    }
}

void evd_equalizer::add_looks(const frame_plan& plan, const measured_frame& frame,
                              const cfloat* symbols, frame_looks& looks)
{
    const auto& format = *frame.format;
    d_set_for.reset();
    d_precoded.resize(plan.symbols());
    d_precoder.precode(plan, symbols, d_precoded.data());
    for (size_t s = 0; s < format.sections().size(); ++s) {
        const auto& estimate = frame.channel.sections[s];
        d_solver.set(format, format.sections()[s], estimate, frame.symbols.data(),
                     frame.first_pilot, careful.tail_share);
        d_solver.take_prior(plan, d_precoded.data(), 1);
        d_solver.add_looks(estimate, frame.report.found.frame * format.stride(), looks);
    }
}

void evd_equalizer::received_grid(const frame_plan& plan, const measured_frame& frame, cfloat* grid)
{
    d_solved.resize(plan.symbols());
    for (const auto& slot : frame.format->slots())
        d_filler.empty(plan, slot,
                       &frame.symbols[slot.payload_start() - frame.format->frame_origin()],
                       d_solved.data());
    otfs_transform::of(plan, d_transform).to_grid(d_solved.data(), grid);
}

} // namespace gr::otfsftn::kernel
