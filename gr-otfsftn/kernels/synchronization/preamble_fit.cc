// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/preamble_fit.h"

#include "kernels/air/rules.h"
#include "kernels/estimation/known_echo.h"
#include "kernels/numerics/vector_ops.h"
#include "kernels/pulse/matched_filter.h"

#include <Eigen/Cholesky>

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// The matched filter starts on silence, which spoils the first symbols.
constexpr int first_row = 10;
/// Delays run from this many symbols before the first path, in steps of a half.
constexpr int early = 3;
constexpr double ridge = 1e-5;
/// A term counts if the fit leaves this many times more without it. By chance, one that is not
/// there gains about one percent.
constexpr double least_gain = 1.3, expected_gain = 1.03;
/// A channel is steady if the fit leaves less than this share, and so many pilots change their
/// size and their shape by less than these.
constexpr int gauged_pilots = 10;
constexpr float steady_unexplained = 0.01f, steady_change = 0.2f, steady_unlikeness = 0.02f;
/// Their sizes must also keep to a line, since a fade that comes and goes has no trend either. For
/// pilots of 16 times the data's power, the noise that steady_unexplained allows gives about 0.02.
constexpr float steady_scatter = 0.03f;
/// Of the pilots' gain: the data beside them and the filters' edges move it by under one percent.
constexpr float least_variance = 5e-5f;

/// The standard deviations by which a band's power must stand out: chance gives 3 in a million.
constexpr float band_deviations = 4.5f;

/// What else a preamble may hold, as columns. The first four are always allowed for.
enum term { slope, leak, dc, dc_ramp, image, notch, second_notch, terms };

Eigen::MatrixXcd solve(Eigen::MatrixXcd gram, const Eigen::MatrixXcd& right)
{
    gram.diagonal() *= 1 + ridge;
    gram.diagonal().array() += 1e-12;
    return gram.llt().solve(right);
}

/// Least squares for the last column of a Gram matrix by some of the others.
struct regression {
    Eigen::VectorXcd weights;
    double left;

    regression(Eigen::MatrixXcd gram, std::initializer_list<term> unused)
    {
        for (const term t : unused) {
            gram.row(t).setZero();
            gram.col(t).setZero();
        }
        weights = solve(gram.topLeftCorner(terms, terms), gram.col(terms).head(terms));
        left =
            std::max((gram(terms, terms) - gram.col(terms).head(terms).dot(weights)).real(), 1e-9);
    }

    /// A filter's coefficients are real and positive, and the fit gives them negated.
    bool is_filter(term t) const { return -weights[t].real() > 3 * std::abs(weights[t].imag()); }
};

/// The energy in the bins of a band, and what as many bins hold elsewhere.
struct band_energy {
    int bins;
    float inside = 0, outside;

    band_energy(const cfloat* symbols, int n, double centre, double width)
        : bins(std::clamp<int>(std::lround(width * n), 1, n - 1))
    {
        std::vector<cfloat> turned(n);
        for (int k = 0; k < bins; ++k) {
            const double frequency = centre + (k - (bins - 1) / 2.0) / n;
            derotate(symbols, n, 0, 0, 0, -2 * pi * frequency, turned.data());
            inside += std::norm(measure(turned.data(), n).total) / n;
        }
        outside = (real_dot(symbols, symbols, n) - inside) * bins / (n - bins);
    }

    /// By Wilson and Hilferty, the cube root of such a sum is nearly Gaussian.
    bool stands_out() const
    {
        const float variance = 1.0f / (9 * bins);
        return inside > outside * std::pow(1 - variance + band_deviations * std::sqrt(variance), 3);
    }
};

} // namespace

preamble_fit::preamble_fit(const air_format& link, int version) : d_pulse(link.pulse())
{
    const air_format format = rules::has_head[version] ? link.head() : air_format(link, {});
    const int pilot = format.pilots()[0];
    d_rows = preamble::of(version).symbols.size() - first_row;
    d_pilot_start = pilot - early;
    for (double delay = -early; delay <= std::min(link.guard() + 1, d_rows / 3); delay += 0.5)
        d_delays.push_back(delay);

    const int rows = pilot + format.zone() - 1, delays = d_delays.size();
    complex_matrix all(rows, delays);
    for (int d = 0; d < delays; ++d)
        all.col(d) = known_echo(format, d_delays[d], rows);
    d_echoes = all.middleRows(first_row, d_rows);
    d_pilot = all.bottomRows(rows - d_pilot_start);
    const Eigen::MatrixXcd adjoint = d_echoes.adjoint().cast<cdouble>();
    d_solver = solve(adjoint.lazyProduct(adjoint.adjoint()), adjoint).cast<cfloat>();
    d_pilot_noise_gain = d_pilot.lazyProduct(d_solver).squaredNorm();
}

void preamble_fit::fit(const cfloat* samples, size_t n, double carrier_offset)
{
    const size_t symbols = d_pilot_start + d_pilot.rows() + air_pulse::flattening_reach;
    d_offset = carrier_offset;
    set_zeros(d_turned, symbols * d_pulse.sps());
    derotate(samples, std::min(n, d_turned.size()), 0, 0, 0, -2 * pi * d_offset / d_pulse.sps(),
             d_turned.data());
    d_symbols.resize(symbols);
    d_level = match_burst(d_pulse, d_turned.data(), symbols, d_symbols.data());
    d_gains = d_solver * d_symbols.segment(first_row, d_rows);
    d_left = d_symbols.segment(first_row, d_rows) - d_echoes * d_gains;
}

float preamble_fit::excess(double centre, double width) const
{
    // Interference lasts. What an AGC does to a chirp's start is as narrow, but is soon over.
    const int later = 2 * d_rows / 3;
    if (!band_energy(&d_left[d_rows - later], later, centre, width).stands_out())
        return 0;
    const band_energy band(d_left.data(), d_rows, centre, width);
    return (band.inside - band.outside) / d_rows * d_level * d_level / d_pulse.sps();
}

Eigen::MatrixXcd preamble_fit::gram_without_echoes(complex_matrix columns) const
{
    for (int c = 0; c < columns.cols(); ++c)
        columns.col(c) -= d_echoes * (d_solver * columns.col(c)).eval();
    const Eigen::MatrixXcd left = columns.cast<cdouble>();
    return left.adjoint().lazyProduct(left);
}

Eigen::VectorXcf preamble_fit::slope_column() const
{
    return Eigen::ArrayXf::LinSpaced(d_rows, -0.5f, 0.5f - 1.0f / d_rows) *
           (d_symbols.segment(first_row, d_rows) - d_left).array();
}

preamble_fit::receiver_faults preamble_fit::find_receiver_faults() const
{
    // Both turn against the carrier offset that fit() removed, the image twice as fast.
    constexpr int unknowns = 3;
    complex_matrix columns(d_rows, unknowns + 1);
    const cfloat turn(std::polar(1.0, -2 * pi * d_offset));
    cfloat carrier(std::polar(1.0, -2 * pi * d_offset * first_row));
    for (int r = 0; r < d_rows; ++r, carrier *= turn) {
        columns(r, 0) = carrier;
        columns(r, 1) = std::conj(d_symbols[first_row + r]) * carrier * carrier;
    }
    columns.col(2) = slope_column();
    columns.col(unknowns) = d_symbols.segment(first_row, d_rows);
    const auto gram = gram_without_echoes(columns);
    const auto inverse = solve(gram.topLeftCorner(unknowns, unknowns),
                               Eigen::MatrixXcd::Identity(unknowns, unknowns));
    const Eigen::VectorXcd matches = gram.col(unknowns).head(unknowns), weights = inverse * matches;
    // The delays lie half a symbol apart, so they span half as many dimensions.
    const double noise = (gram(unknowns, unknowns) - matches.dot(weights)).real() /
                         (d_rows - d_delays.size() / 2.0 - unknowns);
    const auto term = [&](int t, double scale) {
        return measurement{cfloat(scale * weights[t]),
                           scale * scale * noise * inverse(t, t).real()};
    };
    return {term(0, d_level / std::sqrt(d_pulse.sps())), term(1, 1)};
}

preamble_fit::distortions preamble_fit::find_distortions(bool expects_notch) const
{
    const auto received = d_symbols.segment(first_row, d_rows);
    const auto time_of = [&](double row) { return float(row / d_rows - 0.5); };
    complex_matrix columns(d_rows, terms + 1);
    columns.col(slope) = slope_column();
    columns.col(image) = (d_echoes * d_gains.conjugate()).conjugate();
    columns.col(terms) = received;
    // A notch is undone by adding integrals, which turn with the receiver's DC.
    const cfloat turn(std::polar(1.0, -2 * pi * d_offset));
    cfloat carrier = 1, sum, second_sum;
    for (int r = 0; r < d_rows; ++r, carrier *= turn) {
        columns(r, leak) = 1;
        columns(r, dc) = carrier;
        columns(r, dc_ramp) = time_of(r) * carrier;
        columns(r, notch) = sum + received[r] / 2.0f;
        columns(r, second_notch) = second_sum + columns(r, notch) / 2.0f;
        sum = (sum + received[r]) * turn;
        second_sum = (second_sum + columns(r, notch)) * turn;
    }
    const auto gram = gram_without_echoes(columns);

    distortions found;
    const regression none(gram, {notch, second_notch}), first(gram, {second_notch}), both(gram, {});
    const regression* best = &none;
    if (least_gain * both.left < first.left && both.is_filter(notch) &&
        both.is_filter(second_notch))
        best = &both;
    else if ((expects_notch ? expected_gain : least_gain) * first.left < none.left &&
             first.is_filter(notch))
        best = &first;
    found.notch[0] = -best->weights[notch].real();
    found.notch[1] = -best->weights[second_notch].real();
    if (least_gain * none.left < regression(gram, {image, notch, second_notch}).left)
        found.image = none.weights[image];
    found.unexplained = none.left / received.squaredNorm();
    found.noise = best->left / received.squaredNorm();

    // The terms took some of the gains, and the slope carries the rest on to the pilot.
    const Eigen::VectorXcf weights = none.weights.cast<cfloat>();
    found.pilot =
        d_pilot * (d_solver * (received - columns.leftCols(terms) * weights).eval()).eval();
    found.pilot_error = d_pilot_noise_gain * none.left / (d_rows - d_delays.size() / 2 - image);
    found.pilot_change =
        std::abs(1.0f + weights[slope] * time_of(d_pilot_start + early - first_row));
    return found;
}

preamble_fit::pilot_gains preamble_fit::pilot_gain(const cfloat* samples,
                                                   const std::vector<int>& pilots,
                                                   const distortions& found) const
{
    const int count = std::min<int>(pilots.size(), gauged_pilots), sps = d_pulse.sps();
    const int rows = found.pilot.size(), symbols = pilots[count - 1] - early + rows + 4;
    std::vector<cfloat> turned(symbols * sps);
    derotate(samples, turned.size(), 0, 0, 0, -2 * pi * d_offset / sps, turned.data());
    Eigen::VectorXcf matched(symbols);
    const float scale = match_burst(d_pulse, turned.data(), symbols, matched.data()) / d_level;

    // Left in, the error of the expected pilot would pass for a loss.
    const float expected = found.pilot.squaredNorm();
    const float energy = std::max(expected - found.pilot_error, expected / 2);
    const float doubt = least_variance + std::pow(found.pilot_error / expected, 2);
    Eigen::ArrayXf gains(count), likeness(count), times(count);
    for (int m = 0; m < count; ++m) {
        const auto heard = matched.segment(pilots[m] - early, rows);
        gains[m] = scale * heard.norm() / std::sqrt(energy);
        likeness[m] = std::abs(found.pilot.dot(heard)) / (heard.norm() * std::sqrt(energy));
        times[m] = pilots[m] - (first_row + d_rows / 2);
    }
    // What is unexplained may be noise, or a change of the channel that has gone on since.
    const float first = gains[0] / found.pilot_change;
    const pilot_gains by_first{first, 4 * found.unexplained + doubt, first};
    const int half = count / 2;
    if (count < 4 || !(found.unexplained < steady_unexplained) ||
        likeness.tail(half).mean() < likeness.head(half).mean() - steady_unlikeness)
        return by_first;

    // On a steady channel, a line through the pilots leads back to the preamble's time.
    gains *= likeness;
    const Eigen::ArrayXf centred = times - times.mean();
    const float trend = (centred * gains).sum() / centred.square().sum();
    const float scatter = (gains - gains.mean() - trend * centred).square().sum() / (count - 2);
    if (!(std::abs(trend * times[count - 1]) < steady_change &&
          std::sqrt(scatter) < steady_scatter))
        return by_first;
    const bool drifts = trend * trend * centred.square().sum() > 4 * scatter;
    return {gains.mean() - (drifts ? trend * times.mean() : 0),
            scatter * (drifts ? 4 : 1) / count + doubt, first};
}

cfloat preamble_fit::response(double frequency) const
{
    const cfloat step(std::polar(1.0, -pi * frequency));
    cfloat sum;
    for (int d = d_gains.size(); d--;)
        sum = sum * step + d_gains[d];
    return sum * cfloat(std::polar(1.0, 2 * pi * frequency * early));
}

} // namespace gr::otfsftn::kernel
