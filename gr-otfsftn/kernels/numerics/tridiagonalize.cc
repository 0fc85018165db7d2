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

    /// The tiles of a column's strip, from the diagonal down.
    tile* strip_of(size_t column) { return &d_tiles[d_strip_starts[column / tile::width]]; }

    /// The panel's columns, conjugated, are rows here.
    void fill(size_t first, const matrix_panel& panel)
    {
        const size_t last = first + panel.width;
        for (size_t column = 0; column < last; ++column) {
            const cdouble* mirrors = panel.entries + column * panel.width;
            const size_t top = column / chunk::size, own = column % tile::width;
            tile* strip = strip_of(column);
            size_t row = std::max(first, column);
            for (; row < last && row / chunk::size == top; ++row) {
                const cdouble mirror =
                    row == column ? mirrors[row - first].real() : mirrors[row - first];
                strip->columns[own].set(row, std::conj(mirror));
                strip_of(row)->columns[row % tile::width].set(column, mirror);
            }
            for (; row < last; ++row)
                strip[row / chunk::size - top].columns[own].set(row,
                                                                std::conj(mirrors[row - first]));
        }
    }

    /// Sweeps one of so many shares of the columns from first on. A strip stays in its share, and
    /// so in one core's cache. Turning round each time finds the last ones there.
    void sweep(size_t first, size_t share, size_t shares, sweep_vectors* vectors)
    {
        const size_t low = first / tile::width, count = d_strip_starts.size() - low;
        for (size_t i = 0; i < count; ++i)
            if (const size_t strip = low + (first % 2 ? count - 1 - i : i);
                shares == 1 || strip % shares == share)
                sweep_strip(&d_tiles[d_strip_starts[strip]], strip * tile::width, d_chunks,
                            vectors);
    }

private:
    size_t d_chunks;
    std::vector<size_t> d_strip_starts;
    std::vector<tile> d_tiles;
};

/// Writes the x of reflection k as its n real parts, and then its imaginary ones.
void store_reflector(const sweep_vectors* vectors, size_t k, size_t n, float* out)
{
    size_t i = k / chunk::size * chunk::size;
    for (; i + chunk::size <= n; i += chunk::size) {
        const chunk& x = vectors[i / chunk::size].x;
#pragma omp simd
        for (size_t j = 0; j < chunk::size; ++j) {
            out[i + j] = to_single(x.re[j]);
            out[n + i + j] = to_single(x.im[j]);
        }
    }
    for (; i < n; ++i) {
        out[i] = to_single(vectors[i / chunk::size].x.get(i).real());
        out[n + i] = to_single(vectors[i / chunk::size].x.get(i).imag());
    }
    out[k + 1] = 1; // also where there was nothing to reflect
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
    const size_t chunks = matrix.chunks();
    const auto shares_of = [&](size_t columns) {
        return std::max<size_t>(std::min(threads, columns / columns_per_thread), 1);
    };
    // Each thread adds to a y of its own.
    std::vector by_share(shares_of(n), std::vector<sweep_vectors>(chunks));
    sweep_vectors* const vectors = by_share[0].data();
    size_t k = 0, shares = 1;
    const auto sweep_share = [&](size_t share) {
        if (share >= shares)
            return;
        for (size_t c = k / chunk::size; share && c < chunks; ++c)
            by_share[share][c] = {vectors[c].v, vectors[c].w, vectors[c].x, {}};
        matrix.sweep(k + 1, share, shares, by_share[share].data());
    };
    team sweepers(by_share.size(), sweep_share);
    for (; k < n; ++k) {
        const auto [tau, diagonal, beside] = start_column(matrix.strip_of(k), k, chunks, vectors);
        form.diagonal.push_back(diagonal);
        if (k + 1 == n)
            break;
        form.beside.push_back(beside);
        form.tau.push_back(cfloat(tau));
        store_reflector(vectors, k, n, &form.reflectors[2 * k * n]);

        shares = shares_of(n - k);
        shares > 1 ? sweepers.run() : sweep_share(0);
        for (size_t share = 1; share < shares; ++share)
            for (size_t i = k + 1; i < n; ++i) {
                chunk& y = vectors[i / chunk::size].y;
                y.set(i, y.get(i) + by_share[share][i / chunk::size].y.get(i));
            }
        finish_column(tau, k, chunks, vectors);
    }
    return form;
}

} // namespace gr::otfsftn::kernel
