// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/slot_designer.h"

#include "kernels/numerics/matrix_ops.h"
#include "kernels/numerics/single.h"

#include <algorithm>
#include <cstring>

namespace gr::otfsftn::kernel
{
namespace
{

/// The spread of D. The air format fixes it.
constexpr double tie_break = 1e-4;

/// Output i of SplitMix64 from state 0, in [0, 1).
double fixed_noise(uint64_t i)
{
    uint64_t x = (i + 1) * 0x9E3779B97F4A7C15;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB;
    return ((x ^ (x >> 31)) >> 11) * 0x1p-53;
}

} // namespace

slot_designer::slot_designer(const air_pulse& pulse, size_t n, bool is_optimal)
    : d_size(n), d_is_optimal(is_optimal), d_energy(pulse, n, is_optimal), d_probe(2 * n), d_rows(n)
{
    std::vector<std::pair<double, size_t>> order;
    for (size_t i = 0; i < n; ++i) {
        order.emplace_back(fixed_noise(i), i);
        d_probe[i] = std::cos(2 * pi * order[i].first);
        d_probe[n + i] = std::sin(2 * pi * order[i].first);
    }
    std::sort(order.begin(), order.end());
    for (const auto& [value, index] : order)
        d_tie_breaker.push_back(1 + tie_break * (index - (n - 1) / 2.0) / n);
}

slot_modes slot_designer::design(slot_channel& channel, int start)
{
    const size_t n = d_size;
    thread_local std::vector<cdouble> gram;
    thread_local std::vector<float> vectors;
    gram.resize(std::max(gram.size(), n * n));
    vectors.resize(gram.size());
    channel.gram(start, n, gram.data());
    transform(gram.data());
    const auto form = tridiagonalize(n, [&](size_t) { return matrix_panel{gram.data(), n}; });

    const auto matrix = std::make_shared<std::vector<cfloat>>(n * n);
    slot_modes modes{matrix, tridiagonal_values(form), std::vector<double>(n)};
    orthogonal_vectors(form, modes.gains, weakest_mode * modes.gains[0], vectors.data());
    for (size_t first = 0; first < n; first += vector_row::width) {
        const size_t count = std::min(vector_row::width, n - first);
        back_transform(form, &vectors[first * n], count, d_rows.data());
        finish(count, &(*matrix)[first * n], &modes.costs[first]);
    }
    return modes;
}

/// The upper triangle of T^H gram T.
void slot_designer::transform(cdouble* gram)
{
    const size_t n = d_size;
    if (d_is_optimal) {
        d_energy.solve_transposed(reinterpret_cast<double*>(gram), 2 * n);
        for (size_t i = 0; i < n; ++i)
            for (size_t k = i; k < n; ++k) {
                const cdouble upper = gram[i * n + k];
                gram[i * n + k] = std::conj(gram[k * n + i]);
                gram[k * n + i] = std::conj(upper);
            }
        d_energy.solve_transposed(reinterpret_cast<double*>(gram), 2 * n);
    }
    for (size_t i = 0; i < n; ++i)
        for (size_t k = i; k < n; ++k)
            gram[i * n + k] *= d_tie_breaker[i] * d_tie_breaker[k];
}

/// From eigenvectors to modes and costs. The many equal prices of a flat channel would feel an
/// error of 1e-7 in the costs, so these are Rayleigh quotients in double precision.
void slot_designer::finish(size_t count, cfloat* modes, double* costs)
{
    constexpr size_t width = vector_row::width, columns = 2 * width;
    const size_t n = d_size;
    double* x = reinterpret_cast<double*>(d_rows.data());
    double by_probe[2][columns], norms[columns] = {}, energies[columns] = {};
    multiply(d_probe.data(), x, by_probe[0], 2, n, columns);
    for (size_t i = 0; i < n; ++i) {
        const double scale = d_tie_breaker[i];
        for (size_t j = 0; j < columns; ++j) {
            norms[j] += x[i * columns + j] * x[i * columns + j];
            x[i * columns + j] *= scale;
        }
    }
    if (d_is_optimal) {
        // A P is D u.
        for (size_t i = 0; i < n; ++i)
            for (size_t j = 0; j < columns; ++j)
                energies[j] += x[i * columns + j] * x[i * columns + j];
        d_energy.solve(x, columns);
    } else {
        d_energy.add_energies(x, columns, energies);
    }

    cdouble turns[width];
    for (size_t j = 0; j < count; ++j) {
        const double norm = norms[j] + norms[width + j];
        costs[j] = (energies[j] + energies[width + j]) / norm;
        const cdouble product(by_probe[0][j] + by_probe[1][width + j],
                              by_probe[0][width + j] - by_probe[1][j]); // z^H u
        turns[j] = std::polar(1 / std::sqrt(norm), -std::arg(product));
    }
    for (size_t i = 0; i < n; ++i) {
        float entries[width][2];
        for (size_t j = 0; j < count; ++j) {
            const double re = d_rows[i].re[j], im = d_rows[i].im[j];
            entries[j][0] = to_single(re * turns[j].real() - im * turns[j].imag());
            entries[j][1] = to_single(re * turns[j].imag() + im * turns[j].real());
        }
        for (size_t j = 0; j < count; ++j)
            std::memcpy(reinterpret_cast<float*>(modes + j * n + i), entries[j], sizeof(cfloat));
    }
}

} // namespace gr::otfsftn::kernel
