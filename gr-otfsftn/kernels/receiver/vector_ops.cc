// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/vector_ops.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receiver/vector_ops.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// Loops without a sum are left to the compiler, which vectorises them for each target.
HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;
using wide = hn::CappedTag<float, 16>;

const float* floats(const cfloat* x) { return reinterpret_cast<const float*>(x); }
float* floats(cfloat* x) { return reinterpret_cast<float*>(x); }

/// A tile of Rows rows by two vectors, which may overlap: they start at columns left and right.
template <size_t Rows, typename D, typename T>
HWY_INLINE void multiply_tile(D d, const T* a, const T* b, T* c, size_t inner, size_t columns,
                              size_t left, size_t right)
{
    hn::Vec<D> first[Rows], second[Rows];
    for (size_t r = 0; r < Rows; ++r)
        first[r] = second[r] = hn::Zero(d);
    for (size_t k = 0; k < inner; ++k, b += columns) {
        const auto b_left = hn::LoadU(d, b + left), b_right = hn::LoadU(d, b + right);
        for (size_t r = 0; r < Rows; ++r) {
            const auto weight = hn::Set(d, a[r * inner + k]);
            first[r] = hn::MulAdd(weight, b_left, first[r]);
            second[r] = hn::MulAdd(weight, b_right, second[r]);
        }
    }
    for (size_t r = 0; r < Rows; ++r) {
        hn::StoreU(first[r], d, c + r * columns + left);
        hn::StoreU(second[r], d, c + r * columns + right);
    }
}

template <typename D, typename T>
HWY_INLINE void multiply_with(D d, const T* a, const T* b, T* c, size_t rows, size_t inner,
                              size_t columns)
{
    const size_t lanes = hn::Lanes(d);
    for (size_t j = 0; j < columns; j += 2 * lanes) {
        const size_t left = std::min(j, columns - lanes);
        const size_t right = std::min(j + lanes, columns - lanes);
        size_t i = 0;
        for (; i + 4 <= rows; i += 4)
            multiply_tile<4>(d, a + i * inner, b, c + i * columns, inner, columns, left, right);
        for (; i < rows; ++i)
            multiply_tile<1>(d, a + i * inner, b, c + i * columns, inner, columns, left, right);
    }
}

template <typename T>
HWY_INLINE void multiply_any(const T* a, const T* b, T* c, size_t rows, size_t inner, size_t n)
{
    const hn::CappedTag<T, 64 / sizeof(T)> d;
    if (n >= hn::Lanes(d))
        multiply_with(d, a, b, c, rows, inner, n);
    else
        multiply_with(hn::CappedTag<T, 1>(), a, b, c, rows, inner, n);
}

void multiply_floats(const float* a, const float* b, float* c, size_t rows, size_t inner, size_t n)
{
    multiply_any(a, b, c, rows, inner, n);
}

void multiply_doubles(const double* a, const double* b, double* c, size_t rows, size_t inner,
                      size_t n)
{
    multiply_any(a, b, c, rows, inner, n);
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

float total_of(hn::Vec<wide> v) { return hn::GetLane(hn::SumOfLanes(wide(), v)); }

float real_dot(const cfloat* a, const cfloat* b, size_t n)
{
    const wide d;
    const size_t lanes = hn::Lanes(d);
    const float *x = floats(a), *y = floats(b);
    auto even = hn::Zero(d), odd = hn::Zero(d);
    size_t i = 0;
    for (; i + 2 * lanes <= 2 * n; i += 2 * lanes) {
        even = hn::MulAdd(hn::LoadU(d, x + i), hn::LoadU(d, y + i), even);
        odd = hn::MulAdd(hn::LoadU(d, x + i + lanes), hn::LoadU(d, y + i + lanes), odd);
    }
    float sum = total_of(even + odd);
    for (; i < 2 * n; ++i)
        sum += x[i] * y[i];
    return sum;
}

void combine(float a, const cfloat* x, float b, const cfloat* y, cfloat* out, size_t n)
{
#pragma GCC ivdep
    for (size_t i = 0; i < 2 * n; ++i)
        floats(out)[i] = a * floats(x)[i] + b * floats(y)[i];
}

void weigh(const float* weights, const cfloat* x, cfloat* out, size_t n)
{
#pragma GCC ivdep
    for (size_t i = 0; i < n; ++i) {
        floats(out)[2 * i] = weights[i] * floats(x)[2 * i];
        floats(out)[2 * i + 1] = weights[i] * floats(x)[2 * i + 1];
    }
}

moments measure(const cfloat* x, size_t n)
{
    const wide d;
    auto sum_re = hn::Zero(d), sum_im = sum_re, re_re = sum_re, im_im = sum_re, re_im = sum_re;
    size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d)) {
        hn::Vec<wide> re, im;
        hn::LoadInterleaved2(d, floats(x + i), re, im);
        sum_re += re;
        sum_im += im;
        re_re = hn::MulAdd(re, re, re_re);
        im_im = hn::MulAdd(im, im, im_im);
        re_im = hn::MulAdd(re, im, re_im);
    }
    moments sums{{total_of(sum_re), total_of(sum_im)},
                 {total_of(re_re - im_im), 2 * total_of(re_im)},
                 total_of(re_re + im_im)};
    for (; i < n; ++i) {
        sums.total += x[i];
        sums.squares += x[i] * x[i];
        sums.energy += std::norm(x[i]);
    }
    return sums;
}

void derotate(const cfloat* x, size_t n, cfloat offset, cfloat image, double phase, double step,
              cfloat* out)
{
    // A table covers one run, and double precision carries the phase from run to run.
    constexpr size_t run = 64;
    float table_re[run], table_im[run];
    cdouble turn = 1;
    const cdouble one_step = std::polar(1.0, step);
    for (size_t i = 0; i < run; ++i, turn *= one_step) {
        table_re[i] = turn.real();
        table_im[i] = turn.imag();
    }
    cdouble start = std::polar(1.0, phase);
    for (size_t first = 0; first < n; first += run, start *= turn) {
        const float start_re = start.real(), start_im = start.imag();
        const float* in = floats(x + first);
        float* to = floats(out + first);
        const size_t count = std::min(run, n - first);
#pragma GCC ivdep
        for (size_t i = 0; i < count; ++i) {
            const float u_re = in[2 * i] - offset.real(), u_im = in[2 * i + 1] - offset.imag();
            const float re = u_re - image.real() * u_re - image.imag() * u_im;
            const float im = u_im - image.imag() * u_re + image.real() * u_im;
            const float c = start_re * table_re[i] - start_im * table_im[i];
            const float s = start_re * table_im[i] + start_im * table_re[i];
            to[2 * i] = re * c - im * s;
            to[2 * i + 1] = re * s + im * c;
        }
    }
}

void correlate(const cfloat* x, size_t n, const cfloat* pattern, size_t length, cfloat* out)
{
    const wide d;
    size_t k = 0;
    for (; k + hn::Lanes(d) <= n; k += hn::Lanes(d)) {
        auto sum_re = hn::Zero(d), sum_im = hn::Zero(d);
        for (size_t i = 0; i < length; ++i) {
            hn::Vec<wide> re, im;
            hn::LoadInterleaved2(d, floats(x + k + i), re, im);
            const auto p_re = hn::Set(d, pattern[i].real()), p_im = hn::Set(d, pattern[i].imag());
            sum_re += hn::MulAdd(re, p_re, im * p_im);
            sum_im += hn::NegMulAdd(re, p_im, im * p_re);
        }
        hn::StoreInterleaved2(sum_re, sum_im, d, floats(out + k));
    }
    for (; k < n; ++k) {
        out[k] = 0;
        for (size_t i = 0; i < length; ++i)
            out[k] += x[k + i] * std::conj(pattern[i]);
    }
}

template <bool Adjoint>
HWY_INLINE void filter(const varying_taps& taps, const float* re, const float* im, cfloat* out)
{
    const wide d;
    const ptrdiff_t lanes = hn::Lanes(d), n = taps.n;
    for (ptrdiff_t t = 0; t < n; t += 2 * lanes) {
        // The four products are summed apart, so that no multiply-add waits for another.
        hn::Vec<wide> rr[2], ii[2], ri[2], ir[2];
        for (int v = 0; v < 2; ++v)
            rr[v] = ii[v] = ri[v] = ir[v] = hn::Zero(d);
        ptrdiff_t at = Adjoint ? t + taps.first_lag : t - taps.first_lag;
        const float* row = taps.rows + (Adjoint ? t : at);
        for (size_t l = 0; l < taps.lags; ++l) {
            for (int v = 0; v < 2; ++v) {
                const auto h_re = hn::LoadU(d, row + v * lanes);
                const auto h_im = hn::LoadU(d, row + n + v * lanes);
                const auto x_re = hn::LoadU(d, re + at + v * lanes);
                const auto x_im = hn::LoadU(d, im + at + v * lanes);
                rr[v] = hn::MulAdd(h_re, x_re, rr[v]);
                ii[v] = hn::MulAdd(h_im, x_im, ii[v]);
                ri[v] = hn::MulAdd(h_re, x_im, ri[v]);
                ir[v] = hn::MulAdd(h_im, x_re, ir[v]);
            }
            at += Adjoint ? 1 : -1;
            row += Adjoint ? 2 * n : 2 * n - 1;
        }
        for (int v = 0; v < 2; ++v)
            hn::StoreInterleaved2(Adjoint ? rr[v] + ii[v] : rr[v] - ii[v],
                                  Adjoint ? ri[v] - ir[v] : ri[v] + ir[v], d,
                                  floats(out + t + v * lanes));
    }
}

void apply_taps(const varying_taps& taps, const float* re, const float* im, cfloat* out)
{
    filter<false>(taps, re, im, out);
}

void apply_taps_adjoint(const varying_taps& taps, const float* re, const float* im, cfloat* out)
{
    filter<true>(taps, re, im, out);
}

void split_parts(const cfloat* x, size_t n, float* HWY_RESTRICT re, float* HWY_RESTRICT im)
{
    for (size_t i = 0; i < n; ++i) {
        re[i] = floats(x)[2 * i];
        im[i] = floats(x)[2 * i + 1];
    }
}

void analyse_overlapped(const float* window, size_t hop, const cfloat* x, size_t cells,
                        cfloat* blocks)
{
    std::fill_n(blocks, hop, 0);
    for (blocks += hop; cells--; x += hop, blocks += 2 * hop) {
        weigh(window + hop, x, blocks, hop);
        weigh(window, x, blocks + hop, hop);
    }
    std::fill_n(blocks, hop, 0);
}

void synthesise_overlapped(const float* window, size_t hop, const cfloat* blocks, size_t cells,
                           cfloat* x)
{
    for (blocks += hop; cells--; x += hop, blocks += 2 * hop) {
        const float *falling = floats(blocks), *rising = floats(blocks + hop);
#pragma GCC ivdep
        for (size_t i = 0; i < hop; ++i)
            for (size_t part = 2 * i; part < 2 * i + 2; ++part)
                floats(x)[part] = window[hop + i] * falling[part] + window[i] * rising[part];
    }
}

void join_knots(const float* knots, size_t spans, float* out)
{
    const wide d;
    for (size_t i = 0; i < 16; i += hn::Lanes(d)) {
        const auto ramp = hn::Iota(d, i) * hn::Set(d, 1.0f / 16);
        for (size_t k = 0; k < spans; ++k)
            hn::StoreU(hn::MulAdd(ramp, hn::Set(d, knots[k + 1] - knots[k]), hn::Set(d, knots[k])),
                       d, out + 16 * k + i);
    }
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

#define DISPATCHED(result, name, target, parameters, arguments)                                    \
    HWY_EXPORT(target);                                                                            \
    result name parameters { return HWY_DYNAMIC_DISPATCH(target) arguments; }

// clang-format off
DISPATCHED(void, multiply, multiply_floats,
           (const float* a, const float* b, float* c, size_t rows, size_t inner, size_t columns),
           (a, b, c, rows, inner, columns))
DISPATCHED(void, multiply, multiply_doubles,
           (const double* a, const double* b, double* c, size_t rows, size_t inner, size_t columns),
           (a, b, c, rows, inner, columns))
DISPATCHED(void, invert_definite, invert_definite,
           (double* matrix, size_t n, size_t stride), (matrix, n, stride))
DISPATCHED(float, real_dot, real_dot, (const cfloat* a, const cfloat* b, size_t n), (a, b, n))
DISPATCHED(void, combine, combine,
           (float a, const cfloat* x, float b, const cfloat* y, cfloat* out, size_t n),
           (a, x, b, y, out, n))
DISPATCHED(void, weigh, weigh,
           (const float* weights, const cfloat* x, cfloat* out, size_t n), (weights, x, out, n))
DISPATCHED(moments, measure, measure, (const cfloat* x, size_t n), (x, n))
DISPATCHED(void, derotate, derotate,
           (const cfloat* x, size_t n, cfloat offset, cfloat image, double phase, double step,
            cfloat* out),
           (x, n, offset, image, phase, step, out))
DISPATCHED(void, correlate, correlate,
           (const cfloat* x, size_t n, const cfloat* pattern, size_t length, cfloat* out),
           (x, n, pattern, length, out))
DISPATCHED(void, apply_taps, apply_taps,
           (const varying_taps& taps, const float* re, const float* im, cfloat* out),
           (taps, re, im, out))
DISPATCHED(void, apply_taps_adjoint, apply_taps_adjoint,
           (const varying_taps& taps, const float* re, const float* im, cfloat* out),
           (taps, re, im, out))
DISPATCHED(void, split_parts, split_parts,
           (const cfloat* x, size_t n, float* re, float* im), (x, n, re, im))
DISPATCHED(void, analyse_overlapped, analyse_overlapped,
           (const float* window, size_t hop, const cfloat* x, size_t cells, cfloat* blocks),
           (window, hop, x, cells, blocks))
DISPATCHED(void, synthesise_overlapped, synthesise_overlapped,
           (const float* window, size_t hop, const cfloat* blocks, size_t cells, cfloat* x),
           (window, hop, blocks, cells, x))
DISPATCHED(void, join_knots, join_knots,
           (const float* knots, size_t spans, float* out), (knots, spans, out))
// clang-format on

} // namespace gr::otfsftn::kernel
#endif
