// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/evd_equalizer.h"

namespace gr::otfsftn::kernel
{

void evd_equalizer::solve(const frame_plan& plan, const air_section& section,
                          const channel_estimate& channel, effort care)
{
    d_solved.resize(plan.symbols());
    d_errors.resize(plan.symbols());
    const double mean_bits = std::max(1.0 * plan.coded_bits() / plan.symbols(), 2.0);
    const float solver_share = 4 * care.solver_share / (mean_bits * mean_bits);
    if (plan.kind() != frame_plan::basis::otfs)
        return d_solver.solve_planned(plan, channel, solver_share, d_solved.data(),
                                      d_errors.data());
    d_solver.solve_white(solver_share);
    for (int s = section.first_slot; s < section.first_slot + section.slots; ++s) {
        const auto& slot = plan.format()->slots()[s];
        std::copy_n(d_solver.white_symbols(slot.payload_start()), slot.payload,
                    &d_solved[slot.first_index]);
        for (int k = 0; k < slot.payload; k += knot_spacing)
            std::fill_n(&d_errors[slot.first_index + k], std::min(knot_spacing, slot.payload - k),
                        d_solver.white_error(slot.payload_start() + k));
    }
}

void evd_equalizer::finish(const frame_plan& plan, float excess, soft_symbols& symbols)
{
    symbols.resize(plan.symbols());
    if (plan.kind() == frame_plan::basis::otfs) {
        otfs_transform::of(plan, d_transform).to_grid(d_solved.data(), symbols.values.data());
        // The transform shares the errors of one delay among all its Doppler bins.
        const int N = plan.format()->N();
        Eigen::Map<Eigen::MatrixXf> errors(d_errors.data(), plan.format()->M(), N);
        errors = errors.rowwise().mean().eval().replicate(1, N);
    } else {
        symbols.values = d_solved;
    }
    for (size_t k = 0; k < d_errors.size(); ++k) {
        symbols.gain[k] = 1 - d_errors[k];
        symbols.noise[k] = excess * d_errors[k] * (1 - d_errors[k]);
    }
}

void evd_equalizer::equalize(const frame_plan& plan, const burst_channel& channel,
                             const cfloat* stripped, soft_symbols& symbols, cfloat* grid)
{
    const auto& format = *plan.format();
    d_noise.resize(plan.symbols());
    for (size_t s = 0; s < format.sections().size(); ++s) {
        const auto& section = format.sections()[s];
        d_solver.set(section, channel.sections[s], stripped, careful.tail_share, true);
        solve(plan, section, channel.sections[s], careful);
        for (int i = section.first_slot; i < section.first_slot + section.slots; ++i)
            std::fill_n(&d_noise[format.slots()[i].first_index], format.slots()[i].payload,
                        d_solver.noise());
    }
    finish(plan, usual_excess, symbols);

    // On a mode that the channel keeps apart, the estimate is sqrt(gamma) D z / (gamma xi + noise),
    // and its error is noise / (gamma xi + noise).
    const bool exact = plan.kind() == frame_plan::basis::dense;
    for (size_t k = 0; k < plan.symbols(); ++k) {
        const float divisor =
            exact ? plan.amplitudes()[k] * d_errors[k] / d_noise[k] : symbols.gain[k];
        const float scale = plan.bits()[k] && divisor > 0 ? 1 / divisor : 0;
        symbols.values[k] *= scale;
        symbols.gain[k] *= scale;
        symbols.noise[k] *= scale * scale;
    }
    if (!grid)
        return;
    for (const auto& slot : format.slots())
        std::copy_n(stripped + slot.payload_start(), slot.payload, &d_solved[slot.first_index]);
    otfs_transform::of(plan, d_transform).to_grid(d_solved.data(), grid);
}

bool evd_equalizer::within_reach(const frame_plan& plan) const
{
    const Eigen::Map<const Eigen::ArrayXf> errors(d_errors.data(), d_errors.size());
    const double capacity = (1 + 1.26f * (errors.inverse() - 1)).log().sum() / std::log(2);
    return capacity > 8 * plan.payload_bytes();
}

} // namespace gr::otfsftn::kernel
