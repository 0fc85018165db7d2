// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/single.h"
#include "kernels/numerics/sweep.h"
#include "kernels/numerics/team.h"

#include <gnuradio/otfsftn/kernel/numerics/tridiagonal.h>

#include <sys/mman.h>

#include <algorithm>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// An estimate of where a thread's share of a sweep takes about as long as it does to wake it.
constexpr size_t columns_per_thread = 160;

/// Zeros, on huge pages where the system has them: small ones slow a pass over many megabytes.
template <typename T>
std::vector<T> large_vector(size_t size)
{
    std::vector<T> items;
    items.reserve(size);
#ifdef MADV_HUGEPAGE
    constexpr uintptr_t page = 2 << 20;
    const auto begin = reinterpret_cast<uintptr_t>(items.data()), end = begin + size * sizeof(T);
    if (const uintptr_t first = (begin / page + 1) * page; first < end)
        madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
    items.resize(size);
    return items;
}

cdouble get(const chunk& c, size_t i) { return {c.re[i % chunk::size], c.im[i % chunk::size]}; }

void set(chunk& c, size_t i, cdouble value)
{
    c.re[i % chunk::size] = value.real();
    c.im[i % chunk::size] = value.imag();
}

/// The lower triangle, in strips of tiles, padded with zeros to whole chunks.
class tiled_matrix
{
public:
    explicit tiled_matrix(size_t n) : d_chunks((n + chunk::size - 1) / chunk::size)
    {
        size_t tiles = 0;
        for (size_t column = 0; column < n; column += tile::width) {
            d_strip_starts.push_back(tiles);
            tiles += d_chunks - column / chunk::size;
        }
        d_tiles = large_vector<tile>(tiles + tiles_ahead);
    }

    size_t chunks() const { return d_chunks; }

    chunk& at(size_t row, size_t column)
    {
        const size_t depth = row / chunk::size - column / chunk::size;
        return d_tiles[d_strip_starts[column / tile::width] + depth].columns[column % tile::width];
    }

    /// The panel's columns, conjugated, are rows here.
    void fill(size_t first, const matrix_panel& panel)
    {
        const size_t last = first + panel.width;
        for (size_t column = 0; column < last; ++column)
            for (size_t row = std::max(first, column); row < last; ++row) {
                const cdouble mirror = panel.entries[column * panel.width + row - first];
                set(at(row, column), row, row == column ? mirror.real() : std::conj(mirror));
                if (row != column && row / chunk::size == column / chunk::size)
                    set(at(column, row), column, mirror);
            }
    }

    /// Sweeps one of so many shares of the columns from first on. A strip stays in its share, and
    /// so in one core's cache. Turning round each time finds the last ones there.
    void sweep(size_t first, size_t share, size_t shares, sweep_vectors* vectors)
    {
        const size_t low = first / tile::width, count = d_strip_starts.size() - low;
        for (size_t i = 0; i < count; ++i)
            if (const size_t strip = low + (first % 2 ? count - 1 - i : i); strip % shares == share)
                sweep_strip(&d_tiles[d_strip_starts[strip]], strip * tile::width, d_chunks,
                            vectors);
    }

private:
    size_t d_chunks;
    std::vector<size_t> d_strip_starts;
    std::vector<tile> d_tiles;
};

struct reflection {
    cdouble tau;
    double result;
};

/// Replaces x by the v, with v[0] = 1, for which (I - tau v v^H)^H x is real and ends in zeros.
reflection make_reflector(cdouble* x, size_t n)
{
    double energy = 0;
    for (size_t i = 0; i < n; ++i)
        energy += std::norm(x[i]);
    const cdouble head = x[0];
    x[0] = 1;
    if (energy < 1e-280)
        return {0, 0};
    const double result = -std::copysign(std::sqrt(energy), head.real());
    const cdouble scale = 1.0 / (head - result);
    for (size_t i = 1; i < n; ++i)
        x[i] *= scale;
    return {(result - head) / result, result};
}

} // namespace

tridiagonal_form tridiagonalize(size_t n, const std::function<matrix_panel(size_t)>& panel)
{
    return tridiagonalize(n, panel, 1);
}

tridiagonal_form tridiagonalize(size_t n, const std::function<matrix_panel(size_t)>& panel,
                                size_t threads)
{
    if (n == 0)
        throw std::invalid_argument("the matrix is empty");
    tiled_matrix matrix(n);
    for (size_t first = 0; first < n;) {
        const matrix_panel next = panel(first);
        if (next.width == 0 || next.width > n - first)
            throw std::invalid_argument("a panel must hold some of the remaining columns");
        matrix.fill(first, next);
        first += next.width;
    }

    tridiagonal_form form;
    form.reflectors = large_vector<float>(2 * n * (n - 1));
    // A reflector's update, A -= v w^H + w v^H, waits for the sweep that the next one needs.
    std::vector<cdouble> v(n), w(n), x(n);
    const auto shares_of = [&](size_t columns) {
        return std::max<size_t>(std::min(threads, columns / columns_per_thread), 1);
    };
    // Each thread adds to a y of its own.
    std::vector by_share(shares_of(n), std::vector<sweep_vectors>(matrix.chunks()));
    size_t k = 0, shares = 1;
    const auto sweep_share = [&](size_t share) {
        if (share >= shares)
            return;
        auto& vectors = by_share[share];
        std::fill(vectors.begin() + k / chunk::size, vectors.end(), sweep_vectors{});
        for (size_t i = k + 1; i < n; ++i) {
            sweep_vectors& rows = vectors[i / chunk::size];
            set(rows.v, i, v[i]);
            set(rows.w, i, w[i]);
            set(rows.x, i, x[i]);
        }
        matrix.sweep(k + 1, share, shares, vectors.data());
    };
    team sweepers(by_share.size(), sweep_share);
    for (; k < n; ++k) {
        for (size_t i = k; i < n; ++i)
            x[i] = get(matrix.at(i, k), i) - v[i] * std::conj(w[k]) - w[i] * std::conj(v[k]);
        form.diagonal.push_back(x[k].real());
        if (k + 1 == n)
            break;
        const auto [tau, result] = make_reflector(&x[k + 1], n - k - 1);
        form.beside.push_back(result);
        form.tau.push_back(cfloat(tau));

        for (size_t i = k + 1; i < n; ++i) {
            form.reflectors[2 * k * n + i] = to_single(x[i].real());
            form.reflectors[(2 * k + 1) * n + i] = to_single(x[i].imag());
        }
        shares = shares_of(n - k);
        shares > 1 ? sweepers.run() : sweep_share(0);

        cdouble overlap = 0;
        for (size_t i = k + 1; i < n; ++i) {
            cdouble y = 0;
            for (size_t share = 0; share < shares; ++share)
                y += get(by_share[share][i / chunk::size].y, i);
            w[i] = tau * y;
            overlap += std::conj(w[i]) * x[i];
        }
        const double shift = 0.5 * (tau * overlap).real();
        for (size_t i = k + 1; i < n; ++i)
            w[i] -= shift * x[i];
        v.swap(x);
    }
    return form;
}

} // namespace gr::otfsftn::kernel
