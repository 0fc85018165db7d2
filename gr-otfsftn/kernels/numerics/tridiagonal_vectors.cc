// SPDX-License-Identifier: GPL-3.0-or-later
// Eigenvectors by twisted factorisation: T - lambda is factored from the top and from the bottom,
// and the two meet at the row where the eigenvector is largest.
#include "kernels/numerics/single.h"

#include <gnuradio/otfsftn/kernel/numerics/tridiagonal.h>

#include <algorithm>
#include <array>

namespace gr::otfsftn::kernel
{
namespace
{

/// Eigenvalues factored side by side, which hides the latency of the divisions.
constexpr size_t batch = 8;
using lanes = std::array<double, batch>;

class twisted_solver
{
public:
    explicit twisted_solver(const tridiagonal_form& form)
        : d_form(form), d_from_top(form.size()), d_from_bottom(form.size()), d_vector(form.size())
    {
        for (const double entry : form.diagonal)
            d_tiny = std::max(d_tiny, 1e-30 * std::abs(entry));
        for (const double entry : form.beside)
            d_tiny = std::max(d_tiny, 1e-30 * std::abs(entry));
    }

    void factor(const lanes& values)
    {
        const size_t n = d_form.size();
        d_values = values;
        for (size_t i = 0; i + 1 < n; ++i)
            eliminate(i, i ? d_form.beside[i - 1] : 0, d_form.beside[i], d_from_top[i],
                      d_from_top[i + 1]);
        for (size_t i = n - 1; i > 0; --i)
            eliminate(i, i + 1 < n ? d_form.beside[i] : 0, d_form.beside[i - 1], d_from_bottom[i],
                      d_from_bottom[i - 1]);
    }

    /// Solves for one lane's vector, and returns its Rayleigh quotient.
    double solve(size_t lane)
    {
        const size_t n = d_form.size();
        size_t twist = 0;
        double least = INFINITY;
        for (size_t i = 0; i < n; ++i) {
            double residual = d_form.diagonal[i] - d_values[lane];
            residual += i ? d_form.beside[i - 1] * d_from_top[i][lane] : 0;
            residual += i + 1 < n ? d_form.beside[i] * d_from_bottom[i][lane] : 0;
            if (std::abs(residual) < std::abs(least))
                least = residual, twist = i;
        }
        std::fill(d_vector.begin(), d_vector.end(), 0.0);
        d_energy = d_vector[twist] = 1;
        for (size_t i = twist; i > 0 && std::abs(d_vector[i]) > negligible; --i)
            extend(i - 1, d_from_top[i][lane] * d_vector[i]);
        for (size_t i = twist; i + 1 < n && std::abs(d_vector[i]) > negligible; ++i)
            extend(i + 1, d_from_bottom[i][lane] * d_vector[i]);
        return d_values[lane] + least / d_energy;
    }

    void write(float* out) const
    {
        const double scale = 1 / std::sqrt(d_energy);
        for (const double entry : d_vector)
            *out++ = to_single(entry * scale);
    }

private:
    /// Far below what a pivot of d_tiny can raise again.
    static constexpr double negligible = 1e-100;

    /// From the ratio of the entry behind row to its own, that of its own to the entry ahead.
    void eliminate(size_t row, double behind, double ahead, const lanes& ratio, lanes& next) const
    {
        for (size_t j = 0; j < batch; ++j) {
            const double pivot = d_form.diagonal[row] - d_values[j] + behind * ratio[j];
            next[j] = -ahead / (pivot + std::copysign(d_tiny, pivot));
        }
    }

    void extend(size_t row, double entry)
    {
        d_vector[row] = entry;
        d_energy += entry * entry;
    }

    const tridiagonal_form& d_form;
    double d_tiny = 1e-300; ///< keeps pivots off zero
    lanes d_values{};
    std::vector<lanes> d_from_top;    ///< entry i - 1 over entry i
    std::vector<lanes> d_from_bottom; ///< entry i + 1 over entry i
    std::vector<double> d_vector;
    double d_energy = 1;
};

} // namespace

void tridiagonal_vectors(const tridiagonal_form& form, const std::vector<double>& eigenvalues,
                         float* vectors)
{
    twisted_solver solver(form);
    for (size_t first = 0; first < eigenvalues.size(); first += batch) {
        const size_t count = std::min(batch, eigenvalues.size() - first);
        lanes values{};
        std::copy_n(&eigenvalues[first], count, values.begin());
        // A first pass takes each eigenvalue to full precision, on which orthogonality rests.
        solver.factor(values);
        for (size_t j = 0; j < count; ++j)
            values[j] = solver.solve(j);
        solver.factor(values);
        for (size_t j = 0; j < count; ++j) {
            solver.solve(j);
            solver.write(vectors + (first + j) * form.size());
        }
    }
}

} // namespace gr::otfsftn::kernel
