// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/delay_analysis.h"
#include <algorithm>
#include <numeric>

#include "kernels/air/rules.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// The profile is constant over cells of one symbol, each sampled at three delays.
constexpr int cell_points = 3;
constexpr int fit_iterations = 4;
/// Noise looks much like a weak, flat profile. Shrinking the cells each round settles it as noise.
constexpr double shrinkage = 1.15;
/// The paths add coherently, so data leaks more in some directions than the mean over paths says.
constexpr double leakage_margin = 2;
/// Weaker components are too close to the noise to be worth estimating.
constexpr double least_snr = 0.15;
/// A step only scales powers, so a tracked cell starts with this SNR at least.
constexpr double least_tracked_snr = 0.03;
/// A delay at which the pilots show more than so many times what a tracked profile expects calls
/// for a new fit, and so does noise that has changed by the second factor. Both were set between
/// what the same draw of EVA gave and what another did.
constexpr double most_delay_growth = 2.5, most_noise_change = 1.4;
/// By chance an empty cell shows more than the noise, by 0.4 / sqrt(pilots) of it on average. The
/// estimate keeps about half of that. Few pilots also put the noise too low, so it then keeps the
/// second figure over their number. Both were measured on white noise with guards of 6 to 46.
constexpr double kept_excess = 0.22, kept_by_few = 0.7;
} // namespace

delay_analysis::delay_analysis(const air_format& format, double data_power)
    : d_first_row(2 - format.zone()), d_rows(2 * format.zone() + 2),
      d_first_cell(-(format.guard() + 1) / 2), d_cells(format.guard() + 2 - d_first_cell),
      d_noise_floor(rules::noise_floor[format.version()]),
      d_overfit_scale(rules::overfit_scale[format.version()]),
      d_many_pilots(rules::many_pilots[format.version()])
{
    const auto window = [&](double delay) {
        Eigen::RowVectorXd response(d_rows);
        for (int r = 0; r < d_rows; ++r)
            response[r] = format.pulse().response(d_first_row + r - delay, pulse_kind::flattened);
        return response;
    };
    const auto& word = format.pilot_word();
    d_pilot_energy = std::inner_product(word.begin(), word.end(), word.begin(), 0.0);
    const int guard = format.zone(), half = word.size() / 2;
    const int neighbours = guard + air_pulse::response_reach;

    const auto pilot_window = [&](double delay) {
        Eigen::RowVectorXd response = Eigen::RowVectorXd::Zero(d_rows);
        for (int k = -half; k <= half; ++k)
            response += word[k + half] * window(delay + k);
        return response;
    };
    const delay_grid grid(format.guard());
    d_grid_windows.resize(grid.points, d_rows);
    for (int point = 0; point < grid.points; ++point)
        d_grid_windows.row(point) = pilot_window(grid.at(point)).cast<float>();

    d_responses.setZero(d_cells * cell_points, d_rows);
    d_all_terms.resize(d_cells + 1, d_rows * d_rows);
    d_disturbance_terms.resizeLike(d_all_terms);
    for (int c = 0; c < d_cells; ++c) {
        matrix data(cell_points * 2 * neighbours, d_rows);
        for (int p = 0, row = 0; p < cell_points; ++p) {
            const double delay = d_first_cell + c + (p - 1.0) / cell_points;
            d_responses.row(d_delays.size()) = pilot_window(delay);
            d_delays.push_back(delay);
            for (int k = guard + 1; k <= guard + neighbours; ++k) {
                data.row(row++) = window(delay + k);
                data.row(row++) = window(delay - k);
            }
        }
        const matrix pilot = d_responses.middleRows(c * cell_points, cell_points);
        d_disturbance_terms.row(c) = reshape(product(data.transpose(), data), 1, d_rows * d_rows) *
                                     leakage_margin * data_power / cell_points;
        d_all_terms.row(c) =
            d_disturbance_terms.row(c) +
            reshape(product(pilot.transpose(), pilot), 1, d_rows * d_rows) / cell_points;
    }

    // The whitened noise has the pulse's own autocorrelation, with a dip at the band edge. The
    // diagonal keeps the fit from trusting that dip too far.
    matrix noise = 0.05 * matrix::Identity(d_rows, d_rows);
    for (int r = 0; r < d_rows; ++r)
        noise.row(r) += 0.95 * window(d_first_row + r);
    d_all_terms.row(d_cells) = d_disturbance_terms.row(d_cells) = reshape(noise, 1, noise.size());
}

Eigen::ArrayXd delay_analysis::step(const matrix& covariance, matrix& powers) const
{
    // At the maximum, tr(C^-1 S C^-1 B) = tr(C^-1 B) for each term B: scale by their ratio.
    const matrix inverse = definite_inverse(reshape(product(powers, d_all_terms), d_rows, d_rows));
    matrix pair(2, d_rows * d_rows);
    pair.row(0) = reshape(product(product(inverse, covariance), inverse), 1, pair.cols());
    pair.row(1) = reshape(inverse, 1, pair.cols());
    const matrix traces = product_transposed(pair, d_all_terms);
    const Eigen::ArrayXd ratios = traces.row(0).array().max(0) / traces.row(1).array();
    powers.array() *= ratios.transpose();
    powers.leftCols(d_cells) /= shrinkage;
    powers(d_cells) = std::max(powers(d_cells), d_noise_floor);
    return ratios;
}

bool delay_analysis::track_powers(const matrix& covariance, const delay_spectrum& last,
                                  delay_spectrum& profile) const
{
    // Each burst is timed by itself, so its paths may all lie some half symbols from the last's.
    const double shift = std::round(2 * (profile.centre - last.centre)) / 2;
    const int below = std::floor(shift);
    const auto held = [&](int c) { return c >= 0 && c < d_cells ? last.powers(c) : 0; };
    const double noise = last.powers(d_cells);
    auto& powers = profile.powers = last.powers;
    for (int c = 0; c < d_cells; ++c)
        powers(c) =
            std::max((below + 1 - shift) * held(c - below) + (shift - below) * held(c - below - 1),
                     least_tracked_snr * noise / d_pilot_energy);
    const double growth = step(covariance, powers).maxCoeff();
    const double change = std::max(powers(d_cells) / noise, noise / powers(d_cells));
    if (!(growth < most_delay_growth && change < most_noise_change))
        return false;
    // Half a cell's shift has smeared each path over two.
    if (shift != below)
        step(covariance, powers);
    return true;
}

matrix delay_analysis::guess_powers(const matrix& covariance) const
{
    Eigen::VectorXd levels = covariance.diagonal();
    double* decile = levels.data() + d_rows / 10;
    std::nth_element(levels.data(), decile, levels.data() + d_rows);
    const double quietest = std::max(*decile, d_noise_floor);
    matrix powers(1, d_cells + 1);
    for (int c = 0; c < d_cells; ++c) {
        const auto pilot = d_responses.row(c * cell_points + 1);
        const double matched = pilot.lazyProduct(covariance).dot(pilot) / d_pilot_energy;
        powers(c) = std::max(matched - quietest, 0.1 * quietest) / d_pilot_energy;
    }
    powers(d_cells) = quietest;
    return powers;
}

delay_spectrum delay_analysis::fit_powers(const matrix& covariance, int pilots,
                                          const delay_spectrum* last) const
{
    const matrix guess = guess_powers(covariance);
    const auto cells = guess.row(0).head(d_cells);
    delay_spectrum profile;
    profile.centre =
        cells.dot(Eigen::RowVectorXd::LinSpaced(d_cells, 0, d_cells - 1)) / cells.sum();
    if (last && tracks(pilots) && std::isfinite(profile.centre - last->centre) &&
        track_powers(covariance, *last, profile))
        return profile;
    profile.powers = guess;
    for (int left = fit_iterations * (pilots < d_many_pilots ? 1 : 2); left > 0; --left)
        step(covariance, profile.powers);
    return profile;
}

delay_components delay_analysis::analyse(const matrix& windows, const delay_spectrum* last) const
{
    const double pilots = windows.cols() / 2;
    const matrix covariance = product_transposed(windows, windows) / pilots;
    auto result = components_of(fit_powers(covariance, pilots, last));
    result.observed = product(result.filters.bottomRows(result.snr.size()), windows);
    result.overfit = std::max(kept_excess / std::sqrt(pilots), kept_by_few / pilots) *
                     d_overfit_scale * d_cells / d_pilot_energy;
    return result;
}

delay_components delay_analysis::assume_flat(double noise) const
{
    // A burst's time is that of its first path, give or take a symbol or two.
    const int first = std::max(-2 - d_first_cell, 0);
    matrix powers = matrix::Zero(1, d_cells + 1);
    powers.middleCols(first, d_cells - first).setConstant(1.0 / (d_cells - first));
    powers(d_cells) = noise;
    return components_of({powers});
}

delay_components delay_analysis::components_of(delay_spectrum profile) const
{
    delay_components result{};
    result.profile = std::move(profile);
    const matrix& powers = result.profile.powers;

    const matrix disturbance = reshape(product(powers, d_disturbance_terms), d_rows, d_rows);
    matrix weighted = d_responses;
    for (int i = 0; i < weighted.rows(); ++i)
        weighted.row(i) *= powers(i / cell_points) / cell_points;
    const matrix channel = product(d_responses.transpose(), weighted);

    // Whiten the disturbance, then take the channel's principal directions.
    const matrix whitener = whitener_of(disturbance);
    const auto [snrs, directions] =
        eigenpairs_of(product(product(whitener, channel), whitener.transpose()));
    const int count = std::max<int>((snrs.array() > least_snr).count(), 1);
    result.filters = product(directions.transpose().cast<double>(), whitener);
    const matrix filters = result.filters.bottomRows(count);

    result.snr = snrs.tail(count).cast<double>().cwiseMax(least_snr);
    result.energy = product(filters, disturbance).rowwise().squaredNorm() / d_pilot_energy;
    result.shapes =
        product(filters, weighted.transpose()).transpose() * result.snr.cwiseInverse().asDiagonal();
    result.noise = powers(d_cells);
    result.noise_share = result.noise * filters.rowwise().squaredNorm();
    return result;
}

} // namespace gr::otfsftn::kernel
