// SPDX-License-Identifier: GPL-3.0-or-later
// Eigenvectors by twisted factorisation: T - lambda is factored from the top and from the bottom,
// and the two meet at the row where the eigenvector is largest.
#include "kernels/numerics/dispatch.h"
#include "kernels/numerics/single.h"

#include <gnuradio/otfsftn/kernel/numerics/tridiagonal.h>

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/tridiagonal_vectors.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

class twisted_solver
{
    using tag = hn::CappedTag<double, 8>;
    using vec = hn::Vec<tag>;
    /// With both directions at once, enough independent divisions to hide their latency.
    static constexpr size_t vectors = 3, lanes = hn::MaxLanes(tag());

public:
    /// Eigenvalues that are factored side by side.
    static constexpr size_t batch = vectors * lanes;

    /// A number for each of them.
    struct alignas(8 * lanes) row {
        double items[batch];

        HWY_INLINE vec get(size_t v) const { return hn::Load(tag(), items + v * lanes); }
        HWY_INLINE void set(size_t v, vec value) { hn::Store(value, tag(), items + v * lanes); }
    };

    explicit twisted_solver(const tridiagonal_form& form)
        : d_size(form.size()), d_diagonal(form.diagonal.data()), d_beside(d_size + 1),
          d_from_top(d_size + 1), d_from_bottom(d_size + 1), d_vectors(d_size)
    {
        for (size_t i = 1; i < d_size; ++i)
            d_beside[i] = form.beside[i - 1];
        for (size_t i = 0; i < d_size; ++i)
            d_tiny =
                std::max({d_tiny, 1e-30 * std::abs(d_diagonal[i]), 1e-30 * std::abs(d_beside[i])});
    }

    /// Solves for the vectors, and replaces the values by their Rayleigh quotients.
    void solve(row& values)
    {
        factor(values);
        row residuals;
        const row twists = find_twists(values, residuals);
        unfold(twists);
        for (size_t v = 0; v < vectors; ++v)
            values.set(v, values.get(v) + residuals.get(v) / d_energies.get(v));
    }

    void write(size_t count, float* out) const
    {
        for (size_t j = 0; j < count; ++j) {
            const double scale = 1 / std::sqrt(d_energies.items[j]);
            for (const row& entries : d_vectors)
                *out++ = to_single(entries.items[j] * scale);
        }
    }

private:
    /// From the ratio of the entry behind a row to its own, that of its own to the entry ahead.
    HWY_INLINE vec eliminate(double diagonal, vec value, double behind, double ahead,
                             vec ratio) const
    {
        const tag d;
        const vec pivot = hn::MulAdd(hn::Set(d, behind), ratio, hn::Set(d, diagonal) - value);
        return hn::Set(d, -ahead) / (pivot + hn::CopySignToAbs(hn::Set(d, d_tiny), pivot));
    }

    void factor(const row& values)
    {
        const double *diagonal = d_diagonal, *beside = d_beside.data();
        row *top = d_from_top.data(), *bottom = d_from_bottom.data();
        vec down[vectors], up[vectors];
        for (size_t v = 0; v < vectors; ++v)
            down[v] = up[v] = hn::Zero(tag());
        for (size_t i = 0, k = d_size - 1; k > 0; ++i, --k)
            for (size_t v = 0; v < vectors; ++v) {
                down[v] = eliminate(diagonal[i], values.get(v), beside[i], beside[i + 1], down[v]);
                up[v] = eliminate(diagonal[k], values.get(v), beside[k + 1], beside[k], up[v]);
                top[i + 1].set(v, down[v]);
                bottom[k].set(v, up[v]);
            }
    }

    /// The rows at which the two factorisations leave the least residual.
    row find_twists(const row& values, row& residuals) const
    {
        const tag d;
        vec least[vectors], twist[vectors];
        for (size_t v = 0; v < vectors; ++v)
            least[v] = hn::Set(d, INFINITY), twist[v] = hn::Zero(d);
        vec here = hn::Zero(d);
        for (size_t i = 0; i < d_size; ++i, here += hn::Set(d, 1))
            for (size_t v = 0; v < vectors; ++v) {
                vec residual = hn::Set(d, d_diagonal[i]) - values.get(v);
                residual = hn::MulAdd(hn::Set(d, d_beside[i]), d_from_top[i].get(v), residual);
                residual =
                    hn::MulAdd(hn::Set(d, d_beside[i + 1]), d_from_bottom[i + 1].get(v), residual);
                const auto is_less = hn::Abs(residual) < hn::Abs(least[v]);
                least[v] = hn::IfThenElse(is_less, residual, least[v]);
                twist[v] = hn::IfThenElse(is_less, here, twist[v]);
            }
        row twists;
        for (size_t v = 0; v < vectors; ++v)
            twists.set(v, twist[v]), residuals.set(v, least[v]);
        return twists;
    }

    /// Each vector is 1 at its twist, and follows the ratios from there up, and then down.
    void unfold(const row twists)
    {
        const tag d;
        // Far below what a pivot of d_tiny can raise again.
        const vec negligible = hn::Set(d, 1e-100), one = hn::Set(d, 1);
        const row *top = d_from_top.data(), *bottom = d_from_bottom.data();
        row* out = d_vectors.data();
        vec entry[vectors], energy[vectors], here = hn::Set(d, d_size - 1);
        for (size_t v = 0; v < vectors; ++v)
            entry[v] = energy[v] = hn::Zero(d);
        for (size_t i = d_size; i-- > 0; here -= one)
            for (size_t v = 0; v < vectors; ++v) {
                const vec next =
                    hn::IfThenElse(here == twists.get(v), one, top[i + 1].get(v) * entry[v]);
                entry[v] = hn::IfThenElseZero(hn::Abs(next) > negligible, next);
                out[i].set(v, entry[v]);
            }
        for (size_t i = 0, n = d_size; i < n; ++i) {
            here += one;
            for (size_t v = 0; v < vectors; ++v) {
                const vec next = hn::IfThenElse(here > twists.get(v), bottom[i].get(v) * entry[v],
                                                out[i].get(v));
                entry[v] = hn::IfThenElseZero(hn::Abs(next) > negligible, next);
                energy[v] = hn::MulAdd(entry[v], entry[v], energy[v]);
                out[i].set(v, entry[v]);
            }
        }
        for (size_t v = 0; v < vectors; ++v)
            d_energies.set(v, energy[v]);
    }

    size_t d_size;
    const double* d_diagonal;
    std::vector<double> d_beside;   ///< between rows i - 1 and i, with a zero at each end
    double d_tiny = 1e-300;         ///< keeps pivots off zero
    std::vector<row> d_from_top;    ///< entry i - 1 over entry i
    std::vector<row> d_from_bottom; ///< entry i over entry i - 1
    std::vector<row> d_vectors;
    row d_energies{};
};

void find_vectors(const tridiagonal_form& form, const std::vector<double>& eigenvalues,
                  float* vectors)
{
    if (form.size() == 0)
        return;
    twisted_solver solver(form);
    for (size_t first = 0; first < eigenvalues.size(); first += solver.batch) {
        const size_t count = std::min(solver.batch, eigenvalues.size() - first);
        twisted_solver::row values{};
        std::copy_n(&eigenvalues[first], count, values.items);
        // A first pass takes each eigenvalue to full precision, on which orthogonality rests.
        solver.solve(values);
        solver.solve(values);
        solver.write(count, vectors + first * form.size());
    }
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{
// clang-format off
OTFSFTN_DISPATCHED(void, tridiagonal_vectors, find_vectors,
    (const tridiagonal_form& form, const std::vector<double>& eigenvalues, float* vectors),
    (form, eigenvalues, vectors))
// clang-format on
} // namespace gr::otfsftn::kernel
#endif
