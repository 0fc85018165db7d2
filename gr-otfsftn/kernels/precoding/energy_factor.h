// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/pulse/air_pulse.h>

namespace gr::otfsftn::kernel
{

/// The banded, upper triangular A for which n symbols s are sent with the energy |A s|^2: the
/// Cholesky factor of E. It acts on matrices x of n rows, which lie one after the other.
class energy_factor
{
public:
    /// The solvers are prepared only if it is to be inverted.
    energy_factor(const air_pulse& pulse, size_t n, bool is_inverted);

    /// Adds the squared norm of each column of A x to its sum.
    void add_energies(const double* x, size_t columns, double* sums);
    /// x = A^-1 x
    void solve(double* x, size_t columns) { substitute(d_backward, x, columns); }
    /// x = A^-T x
    void solve_transposed(double* x, size_t columns) { substitute(d_forward, x, columns); }

private:
    /// Some rows of a result, as a dense product with some rows of x.
    struct block {
        size_t first, rows, first_read, reads;
        std::vector<double> weights;

        double& at(size_t row, size_t read)
        {
            return weights[(row - first) * reads + read - first_read];
        }
    };

    double& at(size_t row, size_t column) { return d_band[row * (d_reach + 1) + column - row]; }
    block empty_block(size_t first, bool is_transposed) const;
    block solver_block(size_t first, bool is_transposed);
    void apply(const block& b, const double* x, size_t columns);
    void substitute(const std::vector<block>& blocks, double* x, size_t columns);

    size_t d_size, d_reach;
    std::vector<double> d_band, d_result;
    std::vector<block> d_product, d_forward, d_backward;
};

} // namespace gr::otfsftn::kernel
