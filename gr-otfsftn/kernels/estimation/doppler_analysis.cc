// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/doppler_analysis.h"

#include <algorithm>
#include <map>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// The spread, and the estimate itself, leave out what holds this share of the noise on each side.
constexpr double outlying_share = 0.05, dropped_share = 1e-3;

/// The first and the last frequency that remain once this much power is left out at each end.
std::pair<int, int> without_ends(const Eigen::ArrayXd& powers, double power)
{
    int low = 0, high = powers.size() - 1;
    for (double left = power; low < high && (left -= powers[low]) > 0;)
        ++low;
    for (double left = power; low < high && (left -= powers[high]) > 0;)
        --high;
    return {low, high};
}

// No theory gives the rest. They were set by trial, on the channels of tests/estimation.
/// What the first fit of the noise counts for, in rows. It decides only where no row shows noise.
constexpr double first_fit_weight = 0.1;
/// How far the rows' strengths are levelled: 0 leaves them, and 1 makes them equal.
constexpr double levelling = 0.7;
/// What a band loses for the power at its ends, and for each step squared off the carrier. The
/// second only breaks ties: at the furthest band it is worth 0.2% of the power.
constexpr double end_penalty = 0.5, offset_penalty = 1e-5;
/// A step only scales powers, so a tracked spectrum starts with this share of the noise at least.
constexpr double least_tracked = 0.1;
/// A frequency at which the pilots show more than so many times what a tracked spectrum expects
/// calls for a new fit. The second term allows for chance, where the looks at it are few.
constexpr double most_growth = 2, chance_growth = 6;
/// A spectrum that spans more than this share of its band may have a path's alias at one end.
/// Tracking would keep that for burst after burst.
constexpr double widest_sure_share = 0.8;

/// Whether a band is that wide, without 1% of its power at each end.
bool may_hold_alias(const doppler_spectrum& spectrum)
{
    const int band = spectrum.powers.cols() / 2;
    const auto powers = spectrum.powers.row(0).segment(spectrum.first, band);
    const auto [low, high] = without_ends(powers.transpose(), 0.01 * powers.sum());
    return high - low > widest_sure_share * band;
}

} // namespace

doppler_analysis::doppler_analysis(const std::vector<int>& pilot_times, int spacing, int band,
                                   int knots)
    : d_pilots(pilot_times.size()), d_band(band), d_frequencies(2 * d_band)
{
    const int frequencies = 2 * band;
    for (int j = 0; j < frequencies; ++j)
        d_frequencies[j] = static_cast<double>(j - band) / (band * spacing);

    // Calls visit(j, phase) with each frequency's phase at a time, from the given frequency on.
    const auto for_each_phase = [&](int time, int first, int end, auto visit) {
        const double angle = 2 * pi * time / (band * spacing);
        const cdouble step = std::polar(1.0, angle);
        cdouble phase = std::polar(1.0, angle * (first - band));
        for (int j = first; j < end; ++j, phase *= step)
            visit(j, phase);
    };

    std::map<int, int> index_of_lag;
    for (int m = 0; m < d_pilots; ++m)
        for (int k = 0; k <= m; ++k)
            d_lag_of_pair.push_back(
                index_of_lag.emplace(pilot_times[m] - pilot_times[k], index_of_lag.size())
                    .first->second);
    d_lags = index_of_lag.size();

    d_lag_phases.resize(frequencies, 2 * d_lags);
    d_analysis.resize(2 * d_pilots, 2 * frequencies);
    for (const auto& lag : index_of_lag)
        for_each_phase(lag.first, 0, frequencies, [&](int j, cdouble z) {
            d_lag_phases(j, lag.second) = z.real();
            d_lag_phases(j, d_lags + lag.second) = z.imag();
        });
    d_lag_phases_transposed = d_lag_phases.transpose();
    // A row vector (re, im) times these four is its product with the complex number z.
    for (int m = 0; m < d_pilots; ++m)
        for_each_phase(-pilot_times[m], 0, frequencies, [&](int j, cdouble z) {
            d_analysis(m, 2 * j) = d_analysis(d_pilots + m, 2 * j + 1) = z.real();
            d_analysis(m, 2 * j + 1) = z.imag();
            d_analysis(d_pilots + m, 2 * j) = -z.imag();
        });

    d_cosines.resize(band + 1, knots / 2 + 1);
    d_sines.resizeLike(d_cosines);
    for (int k = 0; k < d_cosines.cols(); ++k)
        for_each_phase(k * knot_spacing, band, frequencies + 1, [&](int j, cdouble z) {
            d_cosines(j - band, k) = z.real();
            d_sines(j - band, k) = z.imag();
        });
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

int doppler_analysis::unaliased_band(const matrix& spectrum) const
{
    // A shift and its alias differ only at the end pilots, which favour the true one. Where they
    // cannot tell, the band ends where the spectrum is empty and lies near the carrier estimate.
    const int band = d_band, frequencies = 2 * band;
    const double total = spectrum.sum();
    int best = band / 2;
    double best_score = -1e300;
    for (int first = 2; first + band + 2 <= frequencies; ++first) {
        const double at_ends = spectrum.middleCols(first - 2, 4).sum() +
                               spectrum.middleCols(first + band - 2, 4).sum();
        const double score = spectrum.middleCols(first, band).sum() / total -
                             end_penalty * at_ends / total -
                             offset_penalty * std::pow((first - band / 2) * 32.0 / band, 2);
        if (score > best_score) {
            best_score = score;
            best = first;
        }
    }
    return best;
}

doppler_spectrum doppler_analysis::fit_spectrum(const delay_components& components,
                                                const std::vector<group>& groups, int rounds,
                                                const doppler_spectrum* last)
{
    // Each row counts by the share of it that is channel, with its strength levelled in part, so
    // that weak paths show in the spectrum beside strong ones.
    const Eigen::ArrayXd snr = components.snr;
    const Eigen::ArrayXd weights = snr / (1 + snr) / (1 + snr).pow(levelling);
    const double noise = weights.sum();

    // The runs at a long burst's ends have pilots of their own, and add little for what they cost.
    const auto runs_in = [&](const group& alike) { return alike.observed.rows() / snr.size(); };
    Eigen::Index most = 0, runs = 0;
    for (const auto& alike : groups)
        most = std::max(most, runs_in(alike));
    std::vector<group> weighted;
    for (const auto& alike : groups)
        if (2 * runs_in(alike) >= most) {
            const Eigen::VectorXd scales = weights.sqrt().replicate(runs_in(alike), 1);
            weighted.push_back({alike.analysis, scales.asDiagonal() * alike.observed});
            runs += runs_in(alike);
        }

    const int band = groups[0].analysis->d_band;
    matrix spectrum;
    // The same likelihood step as for the delays. The real form of an inverse holds each complex
    // entry twice, and that of an outer product once.
    const auto refine = [&] {
        matrix seen = matrix::Zero(1, 2 * band), expected = seen;
        for (const auto& [analysis, rows] : weighted) {
            const matrix inverse = definite_inverse(analysis->covariance(spectrum, noise));
            const matrix whitened = product(rows, inverse);
            seen += 2 * analysis->steered_power(product(whitened.transpose(), whitened));
            expected += rows.rows() / snr.size() * analysis->steered_power(inverse);
        }
        // The plain step falls short, and a power of 1.5 saves more than half the rounds.
        const auto ratio = (seen.array().max(0) / expected.array()).eval();
        spectrum.array() *= ratio * ratio.sqrt();
        return ratio;
    };
    const auto keep_band = [&](int first) {
        spectrum.leftCols(first).setZero();
        spectrum.rightCols(band - first).setZero();
    };
    const double power = (weights * snr).sum();
    const auto result = [&](int first) {
        spectrum.middleCols(first, band).array() += 1e-30;
        return doppler_spectrum{spectrum / spectrum.sum(), first, spectrum.sum() / power};
    };

    if (last && last->powers.cols() == 2 * band && !may_hold_alias(*last)) {
        spectrum = (last->powers * last->level * power)
                       .cwiseMax(least_tracked * noise / (groups[0].analysis->d_pilots * band));
        keep_band(last->first);
        const double looks = runs * noise * noise / weights.square().sum();
        if (refine().maxCoeff() < most_growth + chance_growth / looks)
            return result(last->first);
    }
    spectrum = matrix::Constant(1, 2 * band, 1e-15);
    for (const auto& [analysis, rows] : weighted)
        spectrum += analysis->steered_power(product(rows.transpose(), rows)).cwiseMax(0) /
                    (analysis->d_pilots * 2 * band * runs);
    for (int iteration = 0; iteration < rounds; ++iteration)
        refine();
    const int first = groups[0].analysis->unaliased_band(spectrum);
    keep_band(first);
    refine();
    return result(first);
}

std::vector<doppler_analysis::fit>
doppler_analysis::analyse(const delay_components& components, const matrix& observed,
                          const doppler_spectrum& fitted_powers) const
{
    const auto& [spectrum, first, level] = fitted_powers;
    const auto& snr = components.snr;
    const int count = snr.size(), runs = observed.rows() / count;
    const matrix shape = covariance(spectrum, 0);
    matrix solved = observed;
    Eigen::VectorXd traces(count);
    solve_scaled(shape.data(), d_pilots, snr.data(), count, runs, solved.data(), traces.data());

    // The band's amplitudes, each real part beside its imaginary part.
    row_matrix<float> analysis = d_analysis.middleCols(2 * first, 2 * d_band);
    for (int j = 0; j < d_band; ++j)
        analysis.middleCols<2>(2 * j) *= spectrum(first + j) < 1e-15 ? 0 : spectrum(first + j);
    std::vector<fit> fits(runs);
    for (int r = 0; r < runs; ++r) {
        // In delay, noise can pass for weak paths. In Doppler it is white where they are not, so
        // one more likelihood step corrects its level, by as much as these rows have to say.
        const auto rows = solved.middleRows(r * count, count);
        const Eigen::VectorXd say = components.noise_share.cwiseAbs2();
        const double correction =
            (say.dot(rows.rowwise().squaredNorm()) + first_fit_weight * d_pilots) /
            (say.dot(traces) + first_fit_weight * d_pilots);
        fits[r].noise = components.noise * correction;
        fits[r].error =
            correction * components.energy.dot((1 - traces.array() / d_pilots).matrix());
        describe(product_of<float>((snr.asDiagonal() * rows).cast<float>(), analysis), components,
                 first, fits[r]);
    }
    return fits;
}

void doppler_analysis::describe(row_matrix<float> amplitudes, const delay_components& components,
                                int first, fit& fitted) const
{
    const int band = d_band;
    const row_matrix<float> parts =
        product_of<float>(components.energy.transpose().cast<float>(), amplitudes.cwiseAbs2());
    Eigen::ArrayXd powers(band);
    for (int j = 0; j < band; ++j)
        powers[j] = parts(2 * j) + parts(2 * j + 1);
    fitted.doppler =
        powers.matrix().dot(d_frequencies.segment(first, band)) / (powers.sum() + 1e-300);

    const auto [lowest, highest] = without_ends(powers, outlying_share * fitted.noise);
    fitted.spread = (d_frequencies[highest] - d_frequencies[lowest]) / 2;
    const auto [low, high] = without_ends(powers, dropped_share * fitted.noise);
    fitted.first = first + low;
    fitted.amplitudes = amplitudes.middleCols(2 * low, 2 * (high - low + 1));
}

void doppler_analysis::synthesise(const fit& fitted, int time, int knots,
                                  channel_estimate& estimate) const
{
    // Seen from the middle knot, each frequency and its opposite make a cosine and a sine, whose
    // values after that knot give those before it. That leaves a quarter of the products.
    const int rows = fitted.amplitudes.rows(), count = fitted.amplitudes.cols() / 2;
    const int middle = d_cosines.cols() - 1, lowest = fitted.first - d_band;
    const int pairs = std::max(-lowest, lowest + count - 1) + 1;
    const double angle = 2 * pi * (time + middle * knot_spacing);
    const cdouble step = std::polar(1.0, angle * (d_frequencies[1] - d_frequencies[0]));
    cdouble turn = std::polar(1.0, angle * d_frequencies[fitted.first]);
    thread_local std::vector<cfloat> turns, both_sides;
    thread_local reused_matrix even, odd, by_cosines, by_sines;
    turns.resize(count);
    for (auto& one : turns)
        one = std::exchange(turn, turn * step);

    even.resize(2 * rows, pairs);
    odd.resize(2 * rows, pairs);
    set_zeros(both_sides, 2 * pairs - 1);
    cfloat* const turned = &both_sides[pairs - 1];
    for (int r = 0; r < rows; ++r) {
        const auto* amplitudes = reinterpret_cast<const cfloat*>(&fitted.amplitudes(r, 0));
        for (int j = 0; j < count; ++j)
            turned[lowest + j] = amplitudes[j] * turns[j];
        for (int j = 0; j < pairs; ++j) {
            const cfloat above = turned[j], below = j ? turned[-j] : 0;
            even(2 * r, j) = above.real() + below.real();
            even(2 * r + 1, j) = above.imag() + below.imag();
            odd(2 * r, j) = below.imag() - above.imag();
            odd(2 * r + 1, j) = above.real() - below.real();
        }
    }
    by_cosines.set_product(even, d_cosines);
    by_sines.set_product(odd, d_sines);

    estimate.gains.resize(rows, 2 * knots);
    Eigen::Map<row_matrix<float>> parts(estimate.gains.data(), 2 * rows, knots);
    const int before = std::min(middle, knots);
    parts.leftCols(before) = (by_cosines - by_sines).rightCols(before).rowwise().reverse();
    parts.rightCols(knots - before) = (by_cosines + by_sines).leftCols(knots - before);
    estimate.noise = fitted.noise;
    estimate.error = fitted.error;
    estimate.doppler = fitted.doppler;
    estimate.spread = fitted.spread;
}

} // namespace gr::otfsftn::kernel
