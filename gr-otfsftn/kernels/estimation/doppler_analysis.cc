// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/doppler_analysis.h"

#include <algorithm>
#include <map>

namespace gr::otfsftn::kernel
{
namespace
{

/// Frequencies per pilot rate: about 2.5 per Doppler bin of a full section.
constexpr int band = 32;
constexpr int frequencies = 2 * band;
// No theory gives the rest. They were set by trial, on the channels of tests/estimation.
/// What the first fit of the noise counts for, in rows. It decides only where no row shows noise.
constexpr double first_fit_weight = 0.1;
/// How far the rows' strengths are levelled: 0 leaves them, and 1 makes them equal.
constexpr double levelling = 0.7;
/// What a band loses for the power at its ends, and for each step squared off the carrier. The
/// second only breaks ties: at the furthest band it is worth 0.2% of the power.
constexpr double end_penalty = 0.5, offset_penalty = 1e-5;

} // namespace

doppler_analysis::doppler_analysis(const std::vector<int>& pilot_times, int knots)
    : d_pilots(pilot_times.size()), d_knots(knots), d_frequencies(frequencies)
{
    int spacing = 0;
    for (int m = 1; m < d_pilots; ++m)
        spacing = std::max(spacing, pilot_times[m] - pilot_times[m - 1]);
    for (int j = 0; j < frequencies; ++j)
        d_frequencies[j] = static_cast<double>(j - band) / (band * spacing);

    std::map<int, int> index_of_lag;
    for (int m = 0; m < d_pilots; ++m)
        for (int k = 0; k <= m; ++k)
            d_lag_of_pair.push_back(
                index_of_lag.emplace(pilot_times[m] - pilot_times[k], index_of_lag.size())
                    .first->second);
    d_lags = index_of_lag.size();

    d_lag_phases.resize(frequencies, 2 * d_lags);
    d_analysis.resize(2 * d_pilots, 2 * frequencies);
    d_synthesis.resize(2 * frequencies, 2 * knots);
    for (int j = 0; j < frequencies; ++j) {
        const auto turn = [&](int time) {
            return std::polar(1.0, 2 * pi * d_frequencies[j] * time);
        };
        // A row vector (re, im) times these four is its product with the complex number z.
        const auto place = [](auto& to, int row, int rows, int column, int columns, cdouble z) {
            to(row, column) = to(rows + row, columns + column) = z.real();
            to(row, columns + column) = z.imag();
            to(rows + row, column) = -z.imag();
        };
        for (const auto& [lag, index] : index_of_lag) {
            d_lag_phases(j, index) = turn(lag).real();
            d_lag_phases(j, d_lags + index) = turn(lag).imag();
        }
        for (int m = 0; m < d_pilots; ++m)
            place(d_analysis, m, d_pilots, 2 * j, 1, turn(-pilot_times[m]));
        for (int k = 0; k < knots; ++k)
            place(d_synthesis, 2 * j, 1, k, knots, turn(k * knot_spacing));
    }
    d_lag_phases_transposed = d_lag_phases.transpose();
}

matrix doppler_analysis::covariance(const matrix& spectrum, double noise) const
{
    const matrix correlation = product(spectrum, d_lag_phases);
    const int n = d_pilots;
    matrix result(2 * n, 2 * n);
    auto lag = d_lag_of_pair.begin();
    for (int m = 0; m < n; ++m)
        for (int k = 0; k <= m; ++k, ++lag) {
            const double re = correlation(*lag), im = correlation(d_lags + *lag);
            result(m, k) = result(k, m) = result(n + m, n + k) = result(n + k, n + m) = re;
            result(n + m, k) = result(k, n + m) = im;
            result(n + k, m) = result(m, n + k) = -im;
        }
    result.diagonal().array() += noise;
    return result;
}

matrix doppler_analysis::steered_power(const matrix& hermitian) const
{
    const int n = d_pilots;
    matrix sums = matrix::Zero(1, 2 * d_lags);
    auto lag = d_lag_of_pair.begin();
    for (int m = 0; m < n; ++m)
        for (int k = 0; k <= m; ++k, ++lag) {
            const double both_halves = k < m ? 2 : 1;
            sums(*lag) += both_halves * (hermitian(m, k) + hermitian(n + m, n + k));
            sums(d_lags + *lag) += both_halves * (hermitian(n + m, k) - hermitian(m, n + k));
        }
    return product(sums, d_lag_phases_transposed);
}

void doppler_analysis::refine(matrix& spectrum, const matrix& rows, double noise) const
{
    // The same likelihood step as for the delays. The real form of an inverse holds each complex
    // entry twice, and that of an outer product once.
    const matrix inverse = definite_inverse(covariance(spectrum, noise));
    const matrix whitened = product(rows, inverse);
    const Eigen::RowVectorXd ratio =
        2 * steered_power(product(whitened.transpose(), whitened)).array().max(0) /
        steered_power(inverse).array();
    // The plain step falls short, and a power of 1.5 saves more than half the rounds.
    spectrum.array() *= ratio.array() * ratio.array().sqrt();
}

int doppler_analysis::unaliased_band(const matrix& spectrum) const
{
    // A shift and its alias differ only at the end pilots, which favour the true one. Where they
    // cannot tell, the band ends where the spectrum is empty and lies near the carrier estimate.
    const double total = spectrum.sum();
    int best = band / 2;
    double best_score = -1e300;
    for (int first = 2; first + band + 2 <= frequencies; ++first) {
        const double at_ends = spectrum.middleCols(first - 2, 4).sum() +
                               spectrum.middleCols(first + band - 2, 4).sum();
        const double score = spectrum.middleCols(first, band).sum() / total -
                             end_penalty * at_ends / total -
                             offset_penalty * std::pow(first - band / 2, 2);
        if (score > best_score) {
            best_score = score;
            best = first;
        }
    }
    return best;
}

void doppler_analysis::interpolate(const delay_components& components, int rounds,
                                   channel_estimate& estimate) const
{
    // Each row counts by the share of it that is channel, with its strength levelled in part, so
    // that weak paths show in the spectrum beside strong ones.
    const Eigen::ArrayXd snr = components.snr;
    const Eigen::ArrayXd weights = snr / (1 + snr) / (1 + snr).pow(levelling);
    const double noise = weights.sum();
    const matrix rows = weights.sqrt().matrix().asDiagonal() * components.observed;

    matrix spectrum =
        steered_power(product(rows.transpose(), rows)).cwiseMax(1e-12) / (d_pilots * frequencies);
    for (int iteration = 0; iteration < rounds; ++iteration)
        refine(spectrum, rows, noise);
    const int first = unaliased_band(spectrum);
    spectrum.leftCols(first).setZero();
    spectrum.rightCols(band - first).setZero();
    refine(spectrum, rows, noise);
    spectrum.middleCols(first, band).array() += 1e-30;
    spectrum /= spectrum.sum();

    const matrix shape = covariance(spectrum, 0);
    matrix solved = components.observed;
    Eigen::VectorXd traces(snr.size());
    solve_scaled(shape.data(), d_pilots, snr.data(), snr.size(), solved.data(), traces.data());

    // In delay, noise can pass for weak paths. In Doppler it is white where they are not, so one
    // more likelihood step corrects its level, by as much as these rows have to say about it.
    const Eigen::VectorXd say = components.noise_share.cwiseAbs2();
    const double correction =
        (say.dot(solved.rowwise().squaredNorm()) + first_fit_weight * d_pilots) /
        (say.dot(traces) + first_fit_weight * d_pilots);
    estimate.noise = components.noise * correction;
    estimate.error = correction * components.energy.dot((1 - traces.array() / d_pilots).matrix());

    // The band's amplitudes, each real part beside its imaginary part.
    matrix amplitudes =
        product(snr.matrix().asDiagonal() * solved, d_analysis.middleCols(2 * first, 2 * band));
    double power = 1e-300, moment = 0;
    for (int j = 0; j < band; ++j) {
        auto pair = amplitudes.middleCols<2>(2 * j);
        pair *= spectrum(first + j);
        const double part = components.energy.dot(pair.rowwise().squaredNorm());
        power += part;
        moment += part * d_frequencies[first + j];
    }
    estimate.doppler = moment / power;
    estimate.gains.resize(snr.size(), 2 * d_knots);
    multiply(row_matrix<float>(amplitudes.cast<float>()).data(), &d_synthesis(2 * first, 0),
             estimate.gains.data(), snr.size(), 2 * band, 2 * d_knots);
}

} // namespace gr::otfsftn::kernel
