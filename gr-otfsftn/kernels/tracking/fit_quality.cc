// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/fit_quality.h"

#include "kernels/tracking/alignment.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// The noise in the channel's rows may exceed its first fit by this factor, which happens with few
/// pilots. Chance adds so many deviations.
constexpr double most_floor = 1.7, chance_deviations = 2;
/// The ages at which earlier models are tried, in symbols: 10, 26 and 62 ms at 3.84 MHz.
constexpr double trial_ages[] = {40e3, 100e3, 240e3};

} // namespace

fit_quality judge(const tracked_channel& channel, const look_run& run, const alignment& own)
{
    const int looks = run.looks();
    const auto residual = explanation(channel, run, own).residual;
    fit_quality fit{residual.rowwise().squaredNorm().cast<double>() / looks};
    const int rows = run.energy.size();
    fit.left = run.energy.dot(fit.variances.tail(rows));
    fit.power =
        run.energy.dot(run.observed.bottomRows(rows).rowwise().squaredNorm().cast<double>()) /
        looks;
    // What is missed exceeds the noise. If it is slow, it also shows from each look to the next,
    // which needs no knowledge of the noise.
    const row_matrix<float> scaled =
        run.energy.cwiseSqrt().cast<float>().asDiagonal() * residual.bottomRows(rows);
    row_matrix<float> next(scaled.rows(), 2 * looks);
    next << scaled.middleCols(1, looks - 1), scaled.col(0), scaled.rightCols(looks - 1),
        scaled.col(looks);
    const double lasting = std::abs(inner_products(scaled, next).mean());
    const double chance = chance_deviations * run.energy.norm() / std::sqrt(looks);
    Eigen::VectorXd sorted = fit.variances.tail(rows);
    std::nth_element(sorted.begin(), sorted.begin() + sorted.size() / 2, sorted.end());
    const double floor = std::clamp(sorted[sorted.size() / 2], 1.0, most_floor);
    fit.unexplained =
        std::max(std::max(fit.left - floor * run.energy.sum(), lasting) - floor * chance, 0.0);
    return fit;
}

void prediction_trials::add(const tracked_channel& channel, const look_run& run,
                            const fit_quality& fit)
{
    auto errors = std::exchange(d_errors, {});
    const tracked_channel* tried = nullptr;
    for (const double age : trial_ages) {
        const auto past = std::find_if(d_past.rbegin(), d_past.rend(), [&](const auto& earlier) {
            return channel.epoch - earlier.epoch >= age;
        });
        if (past == d_past.rend() || std::exchange(tried, &*past) == &*past)
            continue;
        const double left = judge(*past, run, align(*past, run, true)).left;
        double share = (std::max(left - fit.left, 0.0) + fit.unexplained) / fit.power + 1e-6;
        // An error counts at once, and is forgotten by halves.
        if (d_errors.size() < errors.size())
            share = std::max(share, std::sqrt(share * errors[d_errors.size()].share));
        d_errors.push_back({channel.epoch - past->epoch, share});
    }
    if (d_past.empty() || channel.epoch - d_past.back().epoch > trial_ages[0] / 2) {
        // As a plan request has them, which knows of neither.
        for (auto& path : d_past.emplace_back(channel).paths)
            path.growth = path.stretch = 0;
    }
    while (d_past.size() > 3 && channel.epoch - d_past[1].epoch > std::end(trial_ages)[-1])
        d_past.pop_front();
}

} // namespace gr::otfsftn::kernel
