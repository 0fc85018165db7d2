// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/noise_meter.h"

#include "kernels/estimation/known_echo.h"
#include "kernels/air/preamble.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// The symbols of each pilot's guards that are used, and the pilots of a burst: the most give the
/// noise to 0.15 dB, and fewer than the least cannot tell a floor from weak leakage.
constexpr int guard_rows = 19;
constexpr size_t least_windows = 24, most_windows = 64;
/// Far from the guards, the pulse's tails still hold -40 dB of the data. A filter that reaches so
/// many symbols further takes that to below the second figure.
constexpr int tail_reach = 32;
constexpr double tolerated_leakage = 3e-4;
/// The largest eigenvalue of noise scatters about the edge of Marchenko and Pastur's law, and
/// seldom passes it by this factor.
constexpr double edge_margin = 1.1;
/// Fewer eigenvalues may be the weakest of the signal's own.
constexpr int least_floor = 4;

/// The filters start on silence, which spoils the symbols before this one.
constexpr int first_symbol = 12;
/// Echoes may come so many symbols before the first path that was found.
constexpr int earliest_echo = 3;
/// What lies beyond the preamble reaches into it by the pulse's tails. These alternate in sign, and
/// their size is a polynomial of this degree. A degree of 4 still leaves -43 dB with a short guard.
constexpr int tail_degree = 10;
/// A vector with less than this share of its energy outside the basis adds nothing to it.
constexpr double spanned_share = 3e-6;
/// Drift is not modelled at delays that would leave the noise fewer dimensions.
constexpr int least_dimensions = 24;
/// The standard deviations by which a bend stands out of the noise: chance gives 2 in 10,000.
constexpr double bend_deviations = 3.5;

/// What unit symbols at these times give at those within `reach` of time zero, one in each column.
matrix responses(const air_pulse& pulse, int reach, int first, int count)
{
    return matrix::NullaryExpr(2 * reach + 1, count, [&](Eigen::Index r, Eigen::Index c) {
        return pulse.response(r - reach - first - c, pulse_kind::flattened);
    });
}

} // namespace

pilot_noise_meter::pilot_noise_meter(const air_format& format) : d_reach(format.zone() + tail_reach)
{
    const auto& pulse = format.pulse();
    const int zone = format.zone(), size = 2 * d_reach + 1;
    const int symbols = tail_reach + air_pulse::response_reach;
    // The whitened noise has the pulse's own autocorrelation.
    const matrix colour =
        responses(pulse, d_reach, -d_reach, size) + 1e-4 * matrix::Identity(size, size);
    matrix disturbance = tolerated_leakage * colour;
    for (const int first : {zone + 1, -zone - symbols}) {
        const matrix data = responses(pulse, d_reach, first, symbols);
        disturbance += product_transposed(data, data);
    }
    // The data's echoes fill the guard before a pilot, so the rows lie late.
    const matrix wanted =
        responses(pulse, d_reach, std::max(zone - guard_rows - 1, -zone), guard_rows);
    const matrix filter = product(wanted.transpose(), definite_inverse(disturbance));
    const matrix noise = product_transposed(product(filter, colour), filter);
    d_filter = product(whitener_of(noise), filter);
}

noise_sample pilot_noise_meter::measure(const received_burst& burst, std::vector<int> pilots) const
{
    const auto is_cut = [&](int pilot) {
        return size_t(pilot + d_reach) >= burst.symbols.size() ||
               burst.found.lacks_any({pilot - d_reach, pilot + d_reach});
    };
    pilots.erase(std::remove_if(pilots.begin(), pilots.end(), is_cut), pilots.end());
    if (pilots.size() < least_windows)
        return {};
    const int count = std::min(pilots.size(), most_windows), rows = guard_rows;
    matrix windows(2 * count, d_filter.cols());
    for (int m = 0; m < count; ++m) {
        const Eigen::Map<const Eigen::RowVectorXcf> window(
            &burst.symbols[pilots[m * pilots.size() / count] - d_reach], d_filter.cols());
        windows.row(2 * m) = window.real().cast<double>();
        windows.row(2 * m + 1) = window.imag().cast<double>();
    }
    const matrix filtered = product_transposed(d_filter, windows);
    const auto energies = eigenvalues_of(product_transposed(filtered, filtered));
    for (int floor = rows; floor >= least_floor; --floor) {
        // Each direction of signal takes one of the real columns with it.
        const double columns = 2 * count - (rows - floor), energy = energies.head(floor).sum();
        const double edge = std::pow(1 + std::sqrt(floor / columns), 2) * energy / floor;
        if (energies[floor - 1] < edge_margin * edge)
            return {energy, floor * columns / 2};
    }
    return {};
}

preamble_noise_meter::preamble_noise_meter(const air_format& format)
{
    const int end = preamble::of(format.version()).symbols.size(), rows = end - first_symbol;
    Eigen::MatrixXcd basis(rows, rows);
    int count = 0;
    const auto include = [&](Eigen::VectorXcd next) {
        next.normalize();
        for (int k = 0; k < count; ++k)
            next -= basis.col(k).dot(next) * basis.col(k);
        if (next.squaredNorm() > spanned_share && count < rows - 1)
            basis.col(count++) = next.normalized();
    };
    const Eigen::ArrayXd time = Eigen::ArrayXd::LinSpaced(rows, -1, 1);
    Eigen::ArrayXd tail = Eigen::ArrayXd::NullaryExpr(rows, [](int r) { return r % 2 - 0.5; });
    for (int degree = 0; degree <= tail_degree; ++degree, tail *= time)
        include(tail.cast<cdouble>());
    // Whole delays come first, since they span nearly all of those between.
    std::vector<Eigen::ArrayXcd> echoes;
    for (const double half : {0.0, 0.5})
        for (int delay = -earliest_echo; delay <= std::min(format.guard(), rows / 2); ++delay)
            include(echoes.emplace_back(
                known_echo(format, delay + half, end).tail(rows).cast<cdouble>()));
    for (size_t i = 0; i < echoes.size() && count < rows - least_dimensions; ++i)
        include(echoes[i] * time);
    d_straight = count;
    for (size_t i = 0; i < echoes.size() / 2 && 2 * count < rows + d_straight; ++i)
        include(echoes[i] * time.square());
    d_basis = basis.leftCols(count).cast<cfloat>();

    // The whitened noise has the pulse's own autocorrelation.
    d_dimensions = 0;
    for (int lag = 0; lag < std::min(air_pulse::response_reach, rows); ++lag) {
        const auto overlap =
            basis.topLeftCorner(rows - lag, d_straight)
                .cwiseProduct(basis.bottomLeftCorner(rows - lag, d_straight).conjugate());
        d_dimensions += format.pulse().response(lag, pulse_kind::flattened) *
                        (lag ? -2 * overlap.sum().real() : rows - d_straight);
    }
}

noise_sample preamble_noise_meter::measure(const cfloat* symbols) const
{
    const Eigen::Map<const Eigen::VectorXcf> heard(symbols + first_symbol, d_basis.rows());
    const Eigen::VectorXcf parts = d_basis.adjoint() * heard;
    const double bends = parts.size() - d_straight, others = d_dimensions - bends;
    const double bend = parts.tail(parts.size() - d_straight).squaredNorm();
    const double rest = (heard - d_basis * parts).squaredNorm();
    const double chance = std::exp(bend_deviations * std::sqrt(1 / bends + 1 / others));
    return bend / bends < chance * rest / others ? noise_sample{bend + rest, d_dimensions}
                                                 : noise_sample{};
}

} // namespace gr::otfsftn::kernel
