// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/matrix_ops.h"

#include "kernels/numerics/dispatch.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/matrix_ops.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/numerics/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{

/// Rows rows by Width vectors.
template <size_t Rows, size_t Width, typename D, typename T>
HWY_INLINE void multiply_tile(D d, const T* a, const T* b, T* c, size_t inner, size_t columns)
{
    const size_t lanes = hn::Lanes(d);
    hn::Vec<D> sums[Rows][Width];
    for (size_t r = 0; r < Rows; ++r)
        for (size_t v = 0; v < Width; ++v)
            sums[r][v] = hn::Zero(d);
    for (size_t k = 0; k < inner; ++k, b += columns) {
        hn::Vec<D> parts[Width];
        for (size_t v = 0; v < Width; ++v)
            parts[v] = Rows > 1 ? load_once(d, b + v * lanes) : hn::LoadU(d, b + v * lanes);
        for (size_t r = 0; r < Rows; ++r)
            for (size_t v = 0; v < Width; ++v)
                sums[r][v] = hn::MulAdd(hn::Set(d, a[r * inner + k]), parts[v], sums[r][v]);
    }
    for (size_t r = 0; r < Rows; ++r)
        for (size_t v = 0; v < Width; ++v)
            hn::StoreU(sums[r][v], d, c + r * columns + v * lanes);
}

/// Rows rows, from column j on. A tile that would pass the edge overlaps the one before instead.
template <size_t Rows, size_t Width, typename D, typename T>
void multiply_strip(D d, const T* a, const T* b, T* c, size_t inner, size_t columns, size_t j = 0)
{
    const size_t width = Width * hn::Lanes(d);
    for (; columns >= width && j + width / 2 * (Width > 1) < columns; j += width) {
        const size_t at = std::min(j, columns - width);
        multiply_tile<Rows, Width>(d, a, b + at, c + at, inner, columns);
    }
    if constexpr (Width > 1)
        multiply_strip<Rows, Width / 2>(d, a, b, c, inner, columns, j);
}

template <size_t Lanes, typename T>
void multiply_with(const T* a, const T* b, T* c, size_t rows, size_t inner, size_t columns)
{
    const hn::CappedTag<T, Lanes> d;
    if constexpr (Lanes > 1)
        if (columns < hn::Lanes(d))
            return multiply_with<(Lanes > 4 ? Lanes / 2 : 1)>(a, b, c, rows, inner, columns);
    // A tile's 8 to 12 sums hide the latency of the multiply-add, and still fit the registers.
    const auto strip = [&](size_t count, auto work) {
        work(d, a, b, c, inner, columns, 0);
        a += count * inner, c += count * columns, rows -= count;
    };
    using D = std::remove_const_t<decltype(d)>;
    while (rows > 0)
        if (rows >= 6 && rows != 8 && rows != 7)
            strip(6, multiply_strip<6, 2, D, T>);
        else if (rows >= 4)
            strip(4, multiply_strip<4, 2, D, T>);
        else if (rows >= 2)
            strip(2, multiply_strip<2, 4, D, T>);
        else
            strip(1, multiply_strip<1, 8, D, T>);
}

void multiply_floats(const float* a, const float* b, float* c, size_t rows, size_t inner, size_t n)
{
    multiply_with<16>(a, b, c, rows, inner, n);
}

void multiply_doubles(const double* a, const double* b, double* c, size_t rows, size_t inner,
                      size_t n)
{
    multiply_with<8>(a, b, c, rows, inner, n);
}

/// The inner products of two rows of a with four of b. Past an edge, the last row is taken again.
template <typename T>
void multiply_rows(const T* a, const T* b, T* c, size_t rows, size_t inner, size_t columns)
{
    const hn::CappedTag<T, 64 / sizeof(T)> d;
    const size_t lanes = hn::Lanes(d), whole = inner - inner % lanes;
    for (size_t j = 0; j < columns; j += 4)
        for (size_t i = 0; i < rows; i += 2) {
            const T *x[2], *y[4];
            hn::Vec<decltype(d)> sums[2][4];
            for (size_t v = 0; v < 4; ++v) {
                x[v % 2] = a + std::min(i + v % 2, rows - 1) * inner;
                y[v] = b + std::min(j + v, columns - 1) * inner;
                sums[0][v] = sums[1][v] = hn::Zero(d);
            }
            for (size_t k = 0; k < whole; k += lanes) {
                const auto upper = load_once(d, x[0] + k), lower = load_once(d, x[1] + k);
                for (size_t v = 0; v < 4; ++v) {
                    const auto part = load_once(d, y[v] + k);
                    sums[0][v] = hn::MulAdd(upper, part, sums[0][v]);
                    sums[1][v] = hn::MulAdd(lower, part, sums[1][v]);
                }
            }
            T totals[2][4];
            for (size_t r = 0; r < 2; ++r)
                for (size_t v = 0; v < 4; ++v)
                    totals[r][v] = total_of(d, sums[r][v]);
            for (size_t k = whole; k < inner; ++k)
                for (size_t r = 0; r < 2; ++r)
                    for (size_t v = 0; v < 4; ++v)
                        totals[r][v] += x[r][k] * y[v][k];
            for (size_t r = 0; r < 2 && i + r < rows; ++r)
                for (size_t v = 0; v < 4 && j + v < columns; ++v)
                    c[(i + r) * columns + j + v] = totals[r][v];
        }
}

void multiply_float_rows(const float* a, const float* b, float* c, size_t rows, size_t inner,
                         size_t n)
{
    multiply_rows(a, b, c, rows, inner, n);
}

void multiply_double_rows(const double* a, const double* b, double* c, size_t rows, size_t inner,
                          size_t n)
{
    multiply_rows(a, b, c, rows, inner, n);
}

/// Gauss-Jordan elimination, which needs no pivoting here, and whose steps are whole rows.
void invert_definite(double* a, size_t n)
{
    const hn::CappedTag<double, 8> d;
    const size_t lanes = hn::Lanes(d), width = (n + lanes - 1) / lanes * lanes;
    thread_local std::vector<double> memory;
    memory.assign(n * width + 8, 0);
    double* const rows = memory.data() + -reinterpret_cast<uintptr_t>(memory.data()) % 64 / 8;
    for (size_t i = 0; i < n; ++i)
        std::copy_n(a + i * n, n, rows + i * width);
    for (size_t k = 0; k < n; ++k) {
        double* const own = rows + k * width;
        const double scale = 1 / own[k];
        for (size_t j = 0; j < width; j += lanes)
            hn::Store(hn::Load(d, own + j) * hn::Set(d, scale), d, own + j);
        for (double* row = rows; row < rows + n * width; row += width) {
            const double factor = row == own ? 0 : row[k];
            for (size_t j = 0; j < width; j += lanes)
                hn::Store(
                    hn::NegMulAdd(hn::Set(d, factor), hn::Load(d, own + j), hn::Load(d, row + j)),
                    d, row + j);
            row[k] = row == own ? 1 : -factor * scale;
        }
        own[k] = scale;
    }
    for (size_t i = 0; i < n; ++i)
        std::copy_n(rows + i * width, n, a + i * n);
}

using across = hn::CappedTag<double, 4>;

/// One complex number for each of several systems, which are solved side by side.
struct alignas(64) batch {
    static constexpr size_t size = hn::MaxLanes(across());
    double re[size] = {}, im[size] = {};

    /// Subtracts the sum of count products a b, or a conj(b), where b takes such steps.
    template <bool Conjugate>
    HWY_INLINE void subtract(const batch* a, const batch* b, size_t b_step, size_t count)
    {
        const across d;
        auto rr = hn::Zero(d), ii = rr, ri = rr, ir = rr;
        for (; count--; ++a, b += b_step) {
            const auto a_re = hn::LoadU(d, a->re), a_im = hn::LoadU(d, a->im);
            const auto b_re = load_once(d, b->re), b_im = load_once(d, b->im);
            rr = hn::MulAdd(a_re, b_re, rr);
            ii = hn::MulAdd(a_im, b_im, ii);
            ri = hn::MulAdd(a_re, b_im, ri);
            ir = hn::MulAdd(a_im, b_re, ir);
        }
        hn::StoreU(hn::LoadU(d, re) - (Conjugate ? rr + ii : rr - ii), d, re);
        hn::StoreU(hn::LoadU(d, im) - (Conjugate ? ir - ri : ir + ri), d, im);
    }

    HWY_INLINE batch scaled(const double* factors) const
    {
        const across d;
        batch result;
        hn::StoreU(hn::LoadU(d, re) * hn::LoadU(d, factors), d, result.re);
        hn::StoreU(hn::LoadU(d, im) * hn::LoadU(d, factors), d, result.im);
        return result;
    }
};

/// With s R + I = L L^H, the inverse is W^H W for the lower triangular W = L^-1. The rows of W are
/// found one by one, and only the current row of L is needed for each.
void invert_factor(const double* R, size_t n, const double* scales, batch* L, batch* W)
{
    for (size_t m = 0; m < n; ++m) {
        batch* const row = W + m * n;
        for (size_t k = 0; k <= m; ++k)
            for (size_t i = 0; i < batch::size; ++i) {
                row[k].re[i] = -scales[i] * R[m * 2 * n + k];
                row[k].im[i] = -scales[i] * R[(n + m) * 2 * n + k];
            }
        for (size_t k = 0; k < m; ++k)
            (L[k] = {}).subtract<true>(row, W + k * n, 1, k + 1);
        batch rest;
        rest.subtract<true>(L, L, 1, m);
        for (size_t i = 0; i < batch::size; ++i) {
            row[m].re[i] = 1 / std::sqrt(1 - row[m].re[i] + rest.re[i]);
            row[m].im[i] = 0;
        }
        for (size_t k = 0; k < m; ++k) {
            batch entry;
            entry.subtract<false>(L + k, W + k * n + k, n, m - k);
            row[k] = entry.scaled(row[m].re);
        }
    }
}

void solve_scaled(const double* R, size_t n, const double* scales, size_t count, size_t sets,
                  double* vectors, double* traces)
{
    thread_local std::vector<batch> storage;
    storage.resize(std::max(storage.size(), n * n + 3 * n));
    batch *L = storage.data(), *W = L + n, *z = W + n * n, *minus_Wz = z + n;
    for (size_t first = 0; first < count; first += batch::size, vectors += batch::size * 2 * n) {
        const size_t used = std::min(batch::size, count - first);
        double padded[batch::size] = {}, sums[batch::size] = {};
        std::copy_n(scales + first, used, padded);
        invert_factor(R, n, padded, L, W);

        for (size_t m = 0; m < n; ++m)
            for (size_t k = 0; k <= m; ++k)
                for (size_t i = 0; i < batch::size; ++i)
                    sums[i] += W[m * n + k].re[i] * W[m * n + k].re[i] +
                               W[m * n + k].im[i] * W[m * n + k].im[i];
        for (double* set = vectors; set < vectors + sets * count * 2 * n; set += count * 2 * n) {
            for (size_t m = 0; m < n; ++m) {
                for (size_t i = 0; i < used; ++i) {
                    z[m].re[i] = set[i * 2 * n + m];
                    z[m].im[i] = set[i * 2 * n + n + m];
                }
                batch entry;
                entry.subtract<false>(z, W + m * n, 1, m + 1);
                minus_Wz[m] = entry;
            }
            for (size_t k = 0; k < n; ++k) {
                batch entry;
                entry.subtract<true>(minus_Wz + k, W + k * n + k, n, n - k);
                for (size_t i = 0; i < used; ++i) {
                    set[i * 2 * n + k] = entry.re[i];
                    set[i * 2 * n + n + k] = entry.im[i];
                }
            }
        }
        std::copy_n(sums, used, traces + first);
    }
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

// clang-format off
OTFSFTN_DISPATCHED(void, multiply, multiply_floats,
    (const float* a, const float* b, float* c, size_t rows, size_t inner, size_t columns),
    (a, b, c, rows, inner, columns))
OTFSFTN_DISPATCHED(void, multiply, multiply_doubles,
    (const double* a, const double* b, double* c, size_t rows, size_t inner, size_t columns),
    (a, b, c, rows, inner, columns))
OTFSFTN_DISPATCHED(void, multiply_transposed, multiply_float_rows,
    (const float* a, const float* b, float* c, size_t rows, size_t inner, size_t columns),
    (a, b, c, rows, inner, columns))
OTFSFTN_DISPATCHED(void, multiply_transposed, multiply_double_rows,
    (const double* a, const double* b, double* c, size_t rows, size_t inner, size_t columns),
    (a, b, c, rows, inner, columns))
OTFSFTN_DISPATCHED(void, invert_definite, invert_definite, (double* a, size_t n), (a, n))
OTFSFTN_DISPATCHED(void, solve_scaled, solve_scaled,
    (const double* R, size_t n, const double* scales, size_t count, size_t sets, double* vectors,
     double* traces),
    (R, n, scales, count, sets, vectors, traces))
// clang-format on

} // namespace gr::otfsftn::kernel
#endif
