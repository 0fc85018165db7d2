// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/matrix_ops.h"

#include "kernels/numerics/dispatch.h"

#include <algorithm>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/matrix_ops.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

/// Rows rows by Width vectors from column j. Vectors that would pass the edge overlap instead.
template <size_t Rows, size_t Width, typename D, typename T>
HWY_INLINE void multiply_tile(D d, const T* a, const T* b, T* c, size_t inner, size_t columns,
                              size_t j)
{
    size_t at[Width];
    hn::Vec<D> sums[Rows][Width];
    for (size_t v = 0; v < Width; ++v) {
        at[v] = std::min(j + v * hn::Lanes(d), columns - hn::Lanes(d));
        for (size_t r = 0; r < Rows; ++r)
            sums[r][v] = hn::Zero(d);
    }
    for (size_t k = 0; k < inner; ++k, b += columns)
        for (size_t v = 0; v < Width; ++v) {
            const auto part = hn::LoadU(d, b + at[v]);
            for (size_t r = 0; r < Rows; ++r)
                sums[r][v] = hn::MulAdd(hn::Set(d, a[r * inner + k]), part, sums[r][v]);
        }
    for (size_t r = 0; r < Rows; ++r)
        for (size_t v = 0; v < Width; ++v)
            hn::StoreU(sums[r][v], d, c + r * columns + at[v]);
}

template <size_t Lanes, typename T>
void multiply_with(const T* a, const T* b, T* c, size_t rows, size_t inner, size_t columns)
{
    const hn::CappedTag<T, Lanes> d;
    const size_t lanes = hn::Lanes(d);
    if constexpr (Lanes > 1)
        if (columns < lanes)
            return multiply_with<(Lanes > 4 ? Lanes / 2 : 1)>(a, b, c, rows, inner, columns);
    size_t i = 0;
    for (; i + 4 <= rows; i += 4) {
        size_t j = 0;
        for (; j + lanes < columns; j += 2 * lanes)
            multiply_tile<4, 2>(d, a + i * inner, b, c + i * columns, inner, columns, j);
        if (j < columns)
            multiply_tile<4, 1>(d, a + i * inner, b, c + i * columns, inner, columns, j);
    }
    for (; i < rows; ++i)
        for (size_t j = 0; j < columns; j += 4 * lanes)
            multiply_tile<1, 4>(d, a + i * inner, b, c + i * columns, inner, columns, j);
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

/// Gauss-Jordan elimination, which needs no pivoting on a definite matrix.
void invert_definite(double* matrix, size_t n, size_t stride)
{
    const hn::CappedTag<double, 8> d;
    for (size_t p = 0; p < n; ++p) {
        double* pivot = matrix + p * stride;
        const double scale = 1 / pivot[p];
        // With 1 + 1/a on the diagonal, the row operation leaves -factor/a in column p.
        pivot[p] += 1;
        for (size_t j = 0; j < stride; ++j)
            pivot[j] *= scale;
        for (double* row = matrix; row != matrix + n * stride; row += stride) {
            if (row == pivot)
                continue;
            const auto factor = hn::Set(d, row[p]);
            for (size_t j = 0; j < stride; j += hn::Lanes(d))
                hn::StoreU(hn::NegMulAdd(factor, hn::LoadU(d, pivot + j), hn::LoadU(d, row + j)), d,
                           row + j);
        }
        pivot[p] = scale;
    }
}

template <typename T>
void multiply_rows(const T* a, const T* b, T* c, size_t rows, size_t inner, size_t columns)
{
    const hn::CappedTag<T, 64 / sizeof(T)> d;
    const size_t lanes = hn::Lanes(d);
    for (size_t j = 0; j < columns; ++j)
        for (size_t i = 0; i < rows; ++i) {
            const T *x = a + i * inner, *y = b + j * inner;
            auto even = hn::Zero(d), odd = even;
            size_t k = 0;
            for (; k + 2 * lanes <= inner; k += 2 * lanes) {
                even = hn::MulAdd(hn::LoadU(d, x + k), hn::LoadU(d, y + k), even);
                odd = hn::MulAdd(hn::LoadU(d, x + k + lanes), hn::LoadU(d, y + k + lanes), odd);
            }
            T sum = hn::GetLane(hn::SumOfLanes(d, even + odd));
            for (; k < inner; ++k)
                sum += x[k] * y[k];
            c[i * columns + j] = sum;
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

/// One complex number for each of several systems, which are solved side by side.
struct batch {
    static constexpr size_t size = 8;
    double re[size] = {}, im[size] = {};

    /// Subtracts a b, with the sign of b's imaginary part given.
    HWY_INLINE void subtract(const batch& a, const batch& b, double sign = 1)
    {
        const hn::CappedTag<double, size> d;
        for (size_t i = 0; i < size; i += hn::Lanes(d)) {
            const auto a_re = hn::LoadU(d, a.re + i), a_im = hn::LoadU(d, a.im + i);
            const auto b_re = hn::LoadU(d, b.re + i);
            const auto b_im = hn::LoadU(d, b.im + i) * hn::Set(d, sign);
            hn::StoreU(hn::LoadU(d, re + i) - hn::NegMulAdd(a_im, b_im, a_re * b_re), d, re + i);
            hn::StoreU(hn::LoadU(d, im + i) - hn::MulAdd(a_im, b_re, a_re * b_im), d, im + i);
        }
    }

    HWY_INLINE batch scaled(const double* factors) const
    {
        batch result;
        for (size_t i = 0; i < size; ++i) {
            result.re[i] = re[i] * factors[i];
            result.im[i] = im[i] * factors[i];
        }
        return result;
    }
};

/// With s R + I = L L^H, the inverse is W^H W for the lower triangular W = L^-1.
void invert_factor(const double* R, size_t n, const double* scales, batch* L, batch* W)
{
    for (size_t m = 0; m < n; ++m) {
        for (size_t k = 0; k <= m; ++k) {
            batch entry;
            for (size_t i = 0; i < batch::size; ++i) {
                entry.re[i] = scales[i] * R[m * 2 * n + k] + (m == k);
                entry.im[i] = scales[i] * R[(n + m) * 2 * n + k];
            }
            for (size_t j = 0; j < k; ++j)
                entry.subtract(L[m * n + j], L[k * n + j], -1);
            if (k < m)
                L[m * n + k] = entry.scaled(W[k * n + k].re);
            else
                for (size_t i = 0; i < batch::size; ++i) {
                    W[m * n + m].re[i] = 1 / std::sqrt(entry.re[i]);
                    W[m * n + m].im[i] = 0;
                }
        }
        for (size_t k = 0; k < m; ++k) {
            batch entry;
            for (size_t j = k; j < m; ++j)
                entry.subtract(L[m * n + j], W[j * n + k]);
            W[m * n + k] = entry.scaled(W[m * n + m].re);
        }
    }
}

void solve_scaled(const double* R, size_t n, const double* scales, size_t count, size_t sets,
                  double* vectors, double* traces)
{
    thread_local std::vector<batch> storage;
    storage.resize(std::max(storage.size(), 2 * n * n + 2 * n));
    batch *L = storage.data(), *W = L + n * n, *z = W + n * n, *minus_Wz = z + n;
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
                for (size_t k = 0; k <= m; ++k)
                    entry.subtract(z[k], W[m * n + k]);
                minus_Wz[m] = entry;
            }
            for (size_t k = 0; k < n; ++k) {
                batch entry;
                for (size_t m = k; m < n; ++m)
                    entry.subtract(minus_Wz[m], W[m * n + k], -1);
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
OTFSFTN_DISPATCHED(void, invert_definite, invert_definite,
    (double* matrix, size_t n, size_t stride), (matrix, n, stride))
OTFSFTN_DISPATCHED(void, solve_scaled, solve_scaled,
    (const double* R, size_t n, const double* scales, size_t count, size_t sets, double* vectors,
     double* traces),
    (R, n, scales, count, sets, vectors, traces))
// clang-format on

} // namespace gr::otfsftn::kernel
#endif
