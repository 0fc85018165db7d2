// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/energy_factor.h"

#include "kernels/numerics/matrix_ops.h"

#include <algorithm>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// The height of multiply()'s best tile.
constexpr size_t block_rows = 6;

/// g, the pulse's correlation with itself at whole symbols, up to so many of them.
std::vector<double> pulse_correlation(const pulse_filter& rrc, size_t most)
{
    const cfloat unit = 1;
    std::vector<cfloat> taps(rrc.taps() + rrc.sps() - 1);
    rrc.interpolate(&unit, 1, taps.data());
    std::vector<double> g(std::min((rrc.taps() - 1) / rrc.sps() + 1, most));
    for (size_t lag = 0; lag < g.size(); ++lag)
        for (size_t i = lag * rrc.sps(); i < rrc.taps(); ++i)
            g[lag] += double(taps[i].real()) * taps[i - lag * rrc.sps()].real();
    return g;
}

} // namespace

energy_factor::energy_factor(const air_pulse& pulse, size_t n, bool is_inverted) : d_size(n)
{
    const auto g = pulse_correlation(pulse.rrc(), n);
    d_reach = g.size() - 1;
    for (size_t i = 0; i < n; ++i)
        d_band.insert(d_band.end(), g.begin(), g.end());
    for (size_t i = 0; i < n; ++i) {
        double* row = &at(i, i);
        if (!(row[0] > 0))
            throw std::invalid_argument("the pulse sends some symbols with no energy");
        const size_t count = std::min(d_reach + 1, n - i);
        const double scale = 1 / std::sqrt(row[0]);
        for (size_t j = 0; j < count; ++j)
            row[j] *= scale;
        for (size_t j = 1; j < count; ++j) {
            double *below = &at(i + j, i + j), factor = row[j];
            for (size_t k = j; k < count; ++k)
                below[k - j] -= factor * row[k];
        }
    }

    for (size_t first = 0; first < n; first += block_rows) {
        if (is_inverted) {
            d_forward.push_back(solver_block(first, true));
            d_backward.push_back(solver_block(first, false));
            continue;
        }
        block& b = d_product.emplace_back(empty_block(first, false));
        for (size_t i = first; i < first + b.rows; ++i)
            std::copy_n(&at(i, i), std::min(d_reach + 1, n - i), &b.at(i, i));
    }
    std::reverse(d_backward.begin(), d_backward.end());
}

energy_factor::block energy_factor::empty_block(size_t first, bool is_transposed) const
{
    const size_t end = std::min(first + block_rows, d_size);
    const size_t low = is_transposed ? first - std::min(first, d_reach) : first;
    const size_t high = is_transposed ? end : std::min(end + d_reach, d_size);
    return {first, end - first, low, high - low, std::vector<double>((end - first) * (high - low))};
}

/// Substitutes within the block, which leaves its own rows of x and those that are already solved.
energy_factor::block energy_factor::solver_block(size_t first, bool is_transposed)
{
    block b = empty_block(first, is_transposed);
    for (size_t done = 0; done < b.rows; ++done) {
        const size_t i = first + (is_transposed ? done : b.rows - 1 - done);
        const double inverse = b.at(i, i) = 1 / at(i, i);
        for (size_t s = 1; s <= std::min(d_reach, is_transposed ? i : d_size - 1 - i); ++s) {
            const size_t j = is_transposed ? i - s : i + s;
            const double factor = inverse * at(std::min(i, j), std::max(i, j));
            if (s > done)
                b.at(i, j) -= factor;
            else
                for (size_t read = b.first_read; read < b.first_read + b.reads; ++read)
                    b.at(i, read) -= factor * b.at(j, read);
        }
    }
    return b;
}

void energy_factor::apply(const block& b, const double* x, size_t columns)
{
    d_result.resize(b.rows * columns);
    multiply(b.weights.data(), x + b.first_read * columns, d_result.data(), b.rows, b.reads,
             columns);
}

void energy_factor::add_energies(const double* x, size_t columns, double* sums)
{
    for (const auto& b : d_product) {
        apply(b, x, columns);
        for (size_t i = 0; i < b.rows; ++i)
            for (size_t j = 0; j < columns; ++j)
                sums[j] += d_result[i * columns + j] * d_result[i * columns + j];
    }
}

void energy_factor::substitute(const std::vector<block>& blocks, double* x, size_t columns)
{
    for (const auto& b : blocks) {
        apply(b, x, columns);
        std::copy(d_result.begin(), d_result.end(), x + b.first * columns);
    }
}

} // namespace gr::otfsftn::kernel
