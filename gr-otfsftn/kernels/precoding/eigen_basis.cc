// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/products.h"

#include <gnuradio/otfsftn/kernel/precoding/mode_basis.h>

#include <Eigen/SparseCore>
#include <hwy/aligned_allocator.h>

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

/// Frames that share one reading of Q and Z, which come from main memory while these stay in cache.
constexpr size_t frames_at_once = 16;

/// Some frames of zeros, each as its real and its imaginary parts.
class planar_frames
{
public:
    planar_frames(size_t count, size_t n)
        : count(count), d_size(n), d_parts(hwy::AllocateAligned<float>(2 * count * n))
    {
        if (!d_parts)
            throw std::bad_alloc();
        std::fill_n(d_parts.get(), 2 * count * n, 0.0f);
    }

    planar_view at(size_t frame, size_t first = 0)
    {
        float* re = d_parts.get() + 2 * frame * d_size + first;
        return {re, re + d_size};
    }

    const size_t count;

private:
    size_t d_size;
    hwy::AlignedFreeUniquePtr<float[]> d_parts;
};

class eigen_basis : public mode_basis
{
public:
    explicit eigen_basis(eigen_factors factors) : d(std::move(factors)), d_phases(size(), 1)
    {
        std::vector<cfloat> products(size());
        analyse(d.probe.data(), products.data(), 1);
        for (size_t mode = 0; mode < size(); ++mode)
            d_phases[mode] = std::polar(1.0f, std::arg(products[mode]));
    }

    size_t size() const override { return d.form->size(); }

    void precode(const cfloat* x, cfloat* s, size_t frames) const override
    {
        const size_t n = size();
        for (size_t f = 0; f < frames; f += frames_at_once)
            synthesise(x + f * n, s + f * n, std::min(frames_at_once, frames - f));
        for (size_t f = 0; f < frames; ++f) {
            auto frame = Eigen::VectorXcf::Map(s + f * n, n);
            Eigen::VectorXcd symbols = scale() * frame.cast<cdouble>();
            solve_upper(d.energy_factor, symbols);
            frame = symbols.cast<cfloat>();
        }
    }

    void equalize(const cfloat* z, cfloat* y, size_t frames) const override
    {
        const size_t n = size();
        for (size_t f = 0; f < frames; ++f) {
            Eigen::VectorXcd weighted = Eigen::VectorXcf::Map(z + f * n, n).cast<cdouble>();
            solve_lower(d.noise_factor, weighted);
            solve_upper(d.noise_factor, weighted);
            Eigen::VectorXcd matched = view(d.adjoint) * weighted;
            solve_lower(d.energy_factor, matched);
            Eigen::VectorXcf::Map(y + f * n, n) = (scale() * matched).cast<cfloat>();
        }
        for (size_t f = 0; f < frames; f += frames_at_once)
            analyse(y + f * n, y + f * n, std::min(frames_at_once, frames - f));
    }

private:
    Eigen::DiagonalWrapper<const Eigen::Map<const Eigen::VectorXd>> scale() const
    {
        return Eigen::VectorXd::Map(d.scale.data(), size()).asDiagonal();
    }

    void apply_reflector(size_t k, cfloat tau, planar_frames& x) const
    {
        // Starting among the leading zeros of v_k keeps the loads on whole vectors.
        const size_t n = size(), first = (k + 1) / 16 * 16;
        const float* v = &d.form->reflectors[2 * k * n + first];
        for (size_t f = 0; f < x.count; ++f)
            reflect(v, v + n, tau, x.at(f, first), n - first);
    }

    /// out = Q Z T in
    void synthesise(const cfloat* in, cfloat* out, size_t frames) const
    {
        const size_t n = size();
        planar_frames x(frames, n);
        for (size_t mode = 0; mode < n; ++mode)
            for (size_t f = 0; f < frames; ++f)
                add_real(&d.vectors[mode * n], in[f * n + mode] * d_phases[mode], x.at(f), n);
        for (size_t k = n - 1; k-- > 0;)
            apply_reflector(k, d.form->tau[k], x);
        for (size_t f = 0; f < frames; ++f)
            for (size_t i = 0; i < n; ++i)
                *out++ = {x.at(f).re[i], x.at(f).im[i]};
    }

    /// out = (Q Z T)^H in. They may be the same array.
    void analyse(const cfloat* in, cfloat* out, size_t frames) const
    {
        const size_t n = size();
        planar_frames x(frames, n);
        for (size_t f = 0; f < frames; ++f)
            for (size_t i = 0; i < n; ++i, ++in) {
                x.at(f).re[i] = in->real();
                x.at(f).im[i] = in->imag();
            }
        for (size_t k = 0; k + 1 < n; ++k)
            apply_reflector(k, std::conj(d.form->tau[k]), x);
        for (size_t mode = 0; mode < n; ++mode)
            for (size_t f = 0; f < frames; ++f)
                out[f * n + mode] =
                    real_dot(&d.vectors[mode * n], x.at(f), n) * std::conj(d_phases[mode]);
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
