// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tracking/alignment.h"

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int alignment_steps = 4;
/// A step that gains less than so many looks' noise is the last.
constexpr double settled_gain = 4;
/// The symbols over which a wander may be smoothed.
constexpr double wander_spans[] = {60, 200, 600, 2000};
/// A smoother must explain so many looks' noise more than none does.
constexpr double least_wander_gain = 8;
/// A look is damaged if it misses by so many times what seven in eight do at the most.
constexpr float outlying_miss = 5;

/// The timing, on the grid, at which the paths match the looks best, and the phase there.
alignment search_timing(const tracked_channel& channel, const look_run& run)
{
    const int paths = channel.paths.size(), looks = run.looks();
    const explanation known(channel, run, {});
    row_matrix<float> turned(paths, 2 * looks);
    turned << -known.gains.rightCols(looks), known.gains.leftCols(looks);
    // Each path's matched filter at every delay, and the energy that it would have there.
    const auto real =
        product_transposed(product_transposed(known.gains, run.observed), run.responses);
    const auto imaginary =
        product_transposed(product_transposed(turned, run.observed), run.responses);
    const Eigen::ArrayXf norms = run.responses.rowwise().squaredNorm();
    const Eigen::ArrayXf powers = known.gains.rowwise().squaredNorm();

    // The strongest path is put on each point in turn.
    int strongest;
    powers.maxCoeff(&strongest);
    std::vector<double> delays;
    for (const auto& path : channel.paths)
        delays.push_back(as_heard(channel, path, run, {}).delay);
    alignment best;
    double best_score = 0;
    for (int point = 0; point < run.grid.points; ++point) {
        cdouble match = 0;
        double energy = 0;
        for (int p = 0; p < paths; ++p) {
            const double place = point + (delays[p] - delays[strongest]) * run.grid.density;
            if (!(place >= 0 && place < run.grid.points - 1))
                continue;
            const int below = place;
            const double share = place - below;
            match += (1 - share) * cdouble(real(p, below), imaginary(p, below)) +
                     share * cdouble(real(p, below + 1), imaginary(p, below + 1));
            energy += powers[p] * ((1 - share) * norms[below] + share * norms[below + 1]);
        }
        // Paths that interfere make that energy wrong, but by the same factor at every timing.
        if (const double score = std::norm(match) / (energy + 1e-3 * powers.sum() * norms.mean());
            score > best_score) {
            best_score = score;
            best = {std::arg(match), 0, run.grid.at(point) - delays[strongest]};
        }
    }
    return best;
}

} // namespace

alignment align(const tracked_channel& channel, const look_run& run, bool search)
{
    auto own = search ? search_timing(channel, run) : run.own;
    for (int step = 0; step < alignment_steps; ++step) {
        // The three hardly depend on each other, so each takes a Newton step by itself.
        const explanation known(channel, run, own);
        const row_matrix<float> model = run.observed - known.residual;
        const Eigen::ArrayXcf matches = inner_products(model, run.observed);
        const Eigen::ArrayXf powers = inner_products(model, model).real();
        const float centre = (powers * run.offsets).sum() / (powers.sum() + 1e-30f);
        const Eigen::ArrayXf u = run.offsets - centre;
        const double phase = std::arg(matches.sum());
        const Eigen::ArrayXf errors = (matches * std::polar<float>(1, -phase)).imag();
        const double inertia = (powers * u.square()).sum() + own_turn_weight;
        const double turn = ((errors * u).sum() - own_turn_weight * own.turn) / inertia;
        // A change of delay also turns and scales the looks, which is not its to do.
        const cfloat overlap = inner_products(model, known.sloped).sum() / (powers.sum() + 1e-30f);
        const double slope = known.sloped.squaredNorm() - std::norm(overlap) * powers.sum() + 1e-9;
        const cfloat pull =
            inner_products(known.sloped, run.observed).sum() - std::conj(overlap) * matches.sum();
        const double delay =
            std::clamp((pull * std::polar<float>(1, -phase)).real() / slope, -0.3, 0.3);
        own.phase += phase - turn * centre - delay * overlap.imag();
        own.turn += turn;
        own.delay += delay;
        if (phase * phase * powers.sum() + turn * turn * inertia + delay * delay * slope <
            settled_gain)
            break;
    }
    return own;
}

void mend_outliers(const tracked_channel& channel, look_run& run)
{
    const auto residual = explanation(channel, run, run.own).residual;
    const Eigen::ArrayXf misses = inner_products(residual, residual).real();
    Eigen::ArrayXf sorted = misses;
    const int usual = 7 * (run.looks() - 1) / 8;
    std::nth_element(sorted.begin(), sorted.begin() + usual, sorted.end());
    for (int m = 0; m < run.looks(); ++m)
        if (misses[m] > outlying_miss * sorted[usual])
            for (const int part : {m, run.looks() + m})
                run.observed.col(part) -= residual.col(part);
}

void follow_wander(const tracked_channel& channel, look_run& run)
{
    const int looks = run.looks();
    run.wander.setZero();
    const explanation known(channel, run, run.own);
    const row_matrix<float> model = run.observed - known.residual;
    const Eigen::ArrayXf pulls = inner_products(model, known.residual).imag();
    const Eigen::ArrayXf powers = inner_products(model, model).real();
    double best_gain = least_wander_gain;
    for (const double span : wander_spans) {
        // The sums over the other looks, with weights that fall exponentially to both sides.
        const Eigen::ArrayXf decays = ((run.offsets.head(looks - 1) - run.offsets.tail(looks - 1)) *
                                       float(tracking_unit / span))
                                          .max(-30)
                                          .exp();
        Eigen::ArrayXf pull = Eigen::ArrayXf::Zero(looks), power = pull + 1e-9f;
        float pull_before = 0, power_before = 0, pull_after = 0, power_after = 0;
        for (int m = 1, k = looks - 2; m < looks; ++m, --k) {
            pull[m] += pull_before = decays[m - 1] * (pull_before + pulls[m - 1]);
            power[m] += power_before = decays[m - 1] * (power_before + powers[m - 1]);
            pull[k] += pull_after = decays[k] * (pull_after + pulls[k + 1]);
            power[k] += power_after = decays[k] * (power_after + powers[k + 1]);
        }
        const Eigen::ArrayXf guesses = pull / power;
        const float match = (guesses * pulls).sum();
        const float trust =
            std::clamp(match / ((guesses.square() * powers).sum() + 1e-30f), 0.f, 1.f);
        if (trust * match > best_gain) {
            best_gain = trust * match;
            run.wander = trust * (pull + pulls) / (power + powers);
        }
    }
}

} // namespace gr::otfsftn::kernel
