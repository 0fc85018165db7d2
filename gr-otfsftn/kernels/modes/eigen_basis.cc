// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/modes/products.h"

#include <gnuradio/otfsftn/kernel/mode_basis.h>

#include <Eigen/SparseCore>

#include <algorithm>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

template <typename T>
bool is_square(const sparse_rows<T>& m, int n)
{
    return m.starts.size() == size_t(n) + 1 && m.starts.front() == 0 &&
           std::is_sorted(m.starts.begin(), m.starts.end()) &&
           size_t(m.starts.back()) == m.values.size() && m.columns.size() == m.values.size() &&
           std::all_of(m.columns.begin(), m.columns.end(), [n](int c) { return c >= 0 && c < n; });
}

bool ends_on_diagonal(const sparse_rows<double>& m, int n)
{
    for (int row = 0; row < n; ++row)
        if (m.starts[row] == m.starts[row + 1] || m.columns[m.starts[row + 1] - 1] != row)
            return false;
    return true;
}

template <typename T>
auto view(const sparse_rows<T>& m)
{
    const Eigen::Index n = m.starts.size() - 1;
    return Eigen::Map<const Eigen::SparseMatrix<T, Eigen::RowMajor>>(
        n, n, m.values.size(), m.starts.data(), m.columns.data(), m.values.data());
}

void solve_lower(const sparse_rows<double>& factor, Eigen::VectorXcd& x)
{
    view(factor).triangularView<Eigen::Lower>().solveInPlace(x);
}

void solve_upper(const sparse_rows<double>& factor, Eigen::VectorXcd& x)
{
    view(factor).transpose().triangularView<Eigen::Upper>().solveInPlace(x);
}

/// A complex vector as its real and its imaginary parts.
struct planar {
    explicit planar(size_t n) : re(n), im(n) {}

    vector_pair from(size_t first) { return {&re[first], &im[first]}; }

    std::vector<float> re, im;
};

class eigen_basis : public mode_basis
{
public:
    explicit eigen_basis(eigen_factors factors) : d(std::move(factors)), d_phases(size())
    {
        project(d.probe.data(), d_phases.data());
        for (cfloat& phase : d_phases)
            phase = std::polar(1.0f, std::arg(phase));
    }

    size_t size() const override { return d.form->size(); }

    void precode(const cfloat* x, cfloat* s) const override
    {
        const size_t n = size();
        planar sum(n);
        for (size_t mode = 0; mode < n; ++mode)
            if (const cfloat turned = x[mode] * d_phases[mode]; turned != 0.0f)
                add_to_pair(&d.vectors[mode * n], {turned.real(), turned.imag()}, sum.from(0), n);
        for (size_t k = n - 1; k-- > 0;)
            reflect(k, d.form->tau[k], sum);
        Eigen::VectorXcd symbols(n);
        for (size_t i = 0; i < n; ++i)
            symbols[i] = d.scale[i] * cdouble(sum.re[i], sum.im[i]);
        solve_upper(d.energy_factor, symbols);
        Eigen::VectorXcf::Map(s, n) = symbols.cast<cfloat>();
    }

    void equalize(const cfloat* z, cfloat* y) const override
    {
        const size_t n = size();
        Eigen::VectorXcd weighted = Eigen::VectorXcf::Map(z, n).cast<cdouble>();
        solve_lower(d.noise_factor, weighted);
        solve_upper(d.noise_factor, weighted);
        Eigen::VectorXcd matched = view(d.adjoint) * weighted;
        solve_lower(d.energy_factor, matched);
        for (size_t i = 0; i < n; ++i)
            y[i] = cfloat(d.scale[i] * matched[i]);
        project(y, y);
        for (size_t mode = 0; mode < n; ++mode)
            y[mode] *= std::conj(d_phases[mode]);
    }

private:
    /// x -= tau v_k v_k^H x
    void reflect(size_t k, cfloat tau, planar& x) const
    {
        // Starting among the leading zeros of v_k keeps the loads on whole vectors.
        const size_t n = size(), first = (k + 1) / 16 * 16;
        const float* v_re = &d.form->reflectors[2 * k * n + first];
        const float* v_im = v_re + n;
        const number_pair a = dot_pair(v_re, x.from(first), n - first);
        const number_pair b = dot_pair(v_im, x.from(first), n - first);
        const cfloat step = -tau * cfloat(a.first + b.second, a.second - b.first);
        add_to_pair(v_re, {step.real(), step.imag()}, x.from(first), n - first);
        add_to_pair(v_im, {-step.imag(), step.real()}, x.from(first), n - first);
    }

    /// out = Z^T Q^H in. They may be the same array.
    void project(const cfloat* in, cfloat* out) const
    {
        const size_t n = size();
        planar x(n);
        for (size_t i = 0; i < n; ++i) {
            x.re[i] = in[i].real();
            x.im[i] = in[i].imag();
        }
        for (size_t k = 0; k + 1 < n; ++k)
            reflect(k, std::conj(d.form->tau[k]), x);
        for (size_t mode = 0; mode < n; ++mode) {
            const number_pair sum = dot_pair(&d.vectors[mode * n], x.from(0), n);
            out[mode] = {sum.first, sum.second};
        }
    }

    const eigen_factors d;
    std::vector<cfloat> d_phases;
};

} // namespace

std::shared_ptr<mode_basis> make_eigen_basis(eigen_factors f)
{
    const size_t n = f.form ? f.form->size() : 0;
    const auto is_factor = [n](const auto& m) { return is_square(m, n) && ends_on_diagonal(m, n); };
    if (n == 0 || f.vectors.size() != n * n || f.probe.size() != n || f.scale.size() != n ||
        !is_square(f.adjoint, n) || !is_factor(f.noise_factor) || !is_factor(f.energy_factor))
        throw std::invalid_argument("the factors of a basis do not fit together");
    return std::make_shared<eigen_basis>(std::move(f));
}

} // namespace gr::otfsftn::kernel
