// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/vector_ops.h"

#include "kernels/numerics/dispatch.h"

#include <algorithm>

#include <volk/volk.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/vector_ops.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/numerics/lanes-inl.h"

// Loops without a sum are left to the compiler, which vectorises them for each target.
HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
using wide = hn::CappedTag<float, 16>;

const float* floats(const cfloat* x) { return reinterpret_cast<const float*>(x); }
float* floats(cfloat* x) { return reinterpret_cast<float*>(x); }

void blend(float a, const float* x, float b, const float* y, float* out, size_t n)
{
    OTFSFTN_INDEPENDENT_LOOP
    for (size_t i = 0; i < n; ++i)
        out[i] = a * x[i] + b * y[i];
}

void weigh(const float* weights, const cfloat* x, cfloat* out, size_t n)
{
    const wide d;
    size_t i = 0;
    for (const size_t lanes = hn::Lanes(d); i + lanes <= n; i += lanes) {
        float twice[2 * hn::MaxLanes(d)];
        const auto some = hn::LoadU(d, weights + i);
        hn::StoreInterleaved2(some, some, d, twice);
        for (const size_t at : {size_t{0}, lanes})
            hn::StoreU(hn::LoadU(d, twice + at) * hn::LoadU(d, floats(x + i) + at), d,
                       floats(out + i) + at);
    }
    for (; i < n; ++i)
        out[i] = weights[i] * x[i];
}

void equalize_bins(const cfloat* h, const cfloat* y, size_t n, float noise, float scale,
                   cfloat* out, float* errors)
{
    OTFSFTN_INDEPENDENT_LOOP
    for (size_t i = 0; i < n; ++i) {
        const float h_re = floats(h)[2 * i], h_im = floats(h)[2 * i + 1];
        const float y_re = floats(y)[2 * i], y_im = floats(y)[2 * i + 1];
        const float inverse = 1 / (h_re * h_re + h_im * h_im + noise);
        floats(out)[2 * i] = (h_re * y_re + h_im * y_im) * inverse * scale;
        floats(out)[2 * i + 1] = (h_re * y_im - h_im * y_re) * inverse * scale;
        errors[i] = noise * inverse;
    }
}

void sum_lagged(const float* re, const float* im, size_t fours, float* rows, size_t stride)
{
    constexpr size_t run = 64;
    for (size_t first = 0; first < fours; first += run, re += 4 * run, im += 4 * run) {
        const ptrdiff_t count = std::min(run, fours - first);
        float terms[7][4 * run];
        for (ptrdiff_t k = 0; k < 4 * count; ++k) {
            terms[0][k] = re[k] * re[k - 16] + im[k] * im[k - 16];
            terms[1][k] = im[k] * re[k - 16] - re[k] * im[k - 16];
            terms[2][k] = re[k] * re[k - 32] + im[k] * im[k - 32];
            terms[3][k] = im[k] * re[k - 32] - re[k] * im[k - 32];
            terms[4][k] = re[k];
            terms[5][k] = im[k];
            terms[6][k] = re[k] * re[k] + im[k] * im[k];
        }
        for (size_t row = 0; row < 7; ++row)
            for (ptrdiff_t b = 0; b < count; ++b) {
                const float* four = &terms[row][4 * b];
                rows[row * stride + first + b] = (four[0] + four[1]) + (four[2] + four[3]);
            }
    }
}

size_t find_near_one(const float* x, size_t n, float tolerance)
{
    const wide d;
    size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d)) {
        const auto off = hn::Abs(hn::Abs(hn::LoadU(d, x + i)) - hn::Set(d, 1));
        if (const auto near = off <= hn::Set(d, tolerance); !hn::AllFalse(d, near))
            return i + hn::FindFirstTrue(d, near);
    }
    while (i < n && !(std::abs(std::abs(x[i]) - 1) <= tolerance))
        ++i;
    return i;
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
    moments sums{{total_of(d, sum_re), total_of(d, sum_im)},
                 {total_of(d, re_re - im_im), 2 * total_of(d, re_im)},
                 total_of(d, re_re + im_im)};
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
        OTFSFTN_INDEPENDENT_LOOP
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

void sample_chirp(chirp path, const float* times, const float* phases, size_t n, float* re,
                  float* im)
{
    // Least-squares fits over half a turn each side, in the square of the turns.
    constexpr float sine[] = {41.2037436f, -76.5796879f, 81.5961388f, -41.3414194f, 6.28318279f};
    constexpr float cosine[] = {58.7904921f, -85.2716215f, 64.9286574f, -19.7389804f, 0.999999211f};
    const wide d;
    const size_t lanes = hn::Lanes(d);
    const auto sample = [&](const float* time, const float* phase, float* to_re,
                            float* to_im) HWY_ATTR {
        const auto u = hn::LoadU(d, time);
        const auto rate = hn::MulAdd(u, hn::Set(d, path.drift / 2), hn::Set(d, path.turn));
        auto turns = (hn::MulAdd(u, rate, hn::Set(d, path.phase)) + hn::LoadU(d, phase)) *
                     hn::Set(d, 0.5 / pi);
        turns -= hn::Round(turns);
        auto odd = hn::Set(d, -12.2688599f), even = hn::Set(d, -21.0711056f);
        for (int k = 0; k < 5; ++k) {
            odd = hn::MulAdd(odd, turns * turns, hn::Set(d, sine[k]));
            even = hn::MulAdd(even, turns * turns, hn::Set(d, cosine[k]));
        }
        const auto size = hn::MulAdd(u, hn::Set(d, path.size * path.growth), hn::Set(d, path.size));
        hn::StoreU(size * even, d, to_re);
        hn::StoreU(size * odd * turns, d, to_im);
    };
    if (n >= lanes) {
        // The last vector overlaps the one before.
        for (size_t i = 0; i < n; i += lanes) {
            const size_t at = std::min(i, n - lanes);
            sample(times + at, phases + at, re + at, im + at);
        }
        return;
    }
    float few[4][hn::MaxLanes(d)] = {};
    std::copy_n(times, n, few[0]);
    std::copy_n(phases, n, few[1]);
    sample(few[0], few[1], few[2], few[3]);
    std::copy_n(few[2], n, re);
    std::copy_n(few[3], n, im);
}

float leave_residual(const float* observed, const float* slopes, const float* shifts, size_t n,
                     float* model)
{
    const hn::CappedTag<float, 8> d;
    auto energies = hn::Zero(d);
    size_t i = 0;
    for (; i + hn::Lanes(d) <= n; i += hn::Lanes(d)) {
        const auto left = hn::NegMulAdd(hn::LoadU(d, slopes + i), hn::LoadU(d, shifts + i),
                                        hn::LoadU(d, observed + i) - hn::LoadU(d, model + i));
        hn::StoreU(left, d, model + i);
        energies = hn::MulAdd(left, left, energies);
    }
    float energy = total_of(d, energies);
    for (; i < n; ++i) {
        model[i] = observed[i] - model[i] - slopes[i] * shifts[i];
        energy += model[i] * model[i];
    }
    return energy;
}

void correlate(const cfloat* x, size_t n, const cfloat* pattern, size_t length, cfloat* out)
{
    // x stays interleaved, and is summed apart under the pattern's real and imaginary parts.
    constexpr size_t vectors = 4;
    const hn::CappedTag<float, 8> d;
    const size_t lanes = hn::Lanes(d), outputs = vectors * lanes / 2;
    size_t k = 0;
    for (; k + outputs <= n; k += outputs) {
        hn::Vec<decltype(d)> by_re[vectors], by_im[vectors];
        for (size_t v = 0; v < vectors; ++v)
            by_re[v] = by_im[v] = hn::Zero(d);
        for (size_t i = 0; i < length; ++i) {
            const auto re = hn::Set(d, floats(pattern)[2 * i]),
                       im = hn::Set(d, floats(pattern)[2 * i + 1]);
            for (size_t v = 0; v < vectors; ++v) {
                const auto part = hn::LoadU(d, floats(x + k + i) + v * lanes);
                by_re[v] = hn::MulAdd(part, re, by_re[v]);
                by_im[v] = hn::MulAdd(part, im, by_im[v]);
            }
        }
        float a[8 * vectors], b[8 * vectors];
        for (size_t v = 0; v < vectors; ++v) {
            hn::StoreU(by_re[v], d, a + v * lanes);
            hn::StoreU(by_im[v], d, b + v * lanes);
        }
        for (size_t j = 0; j < outputs; ++j)
            out[k + j] = {a[2 * j] + b[2 * j + 1], a[2 * j + 1] - b[2 * j]};
    }
    for (; k < n; ++k) {
        out[k] = 0;
        for (size_t i = 0; i < length; ++i)
            out[k] += x[k + i] * std::conj(pattern[i]);
    }
}

/// Fills the last two planes with what a group of taps sees of the first two.
template <int Step>
HWY_INLINE void alternate(padded_planes x)
{
    static_assert(varying_taps::group == 4);
    const float* in = x.memory;
    float* sums = x.memory + 2 * x.size;
    OTFSFTN_INDEPENDENT_LOOP
    for (ptrdiff_t i = 3, end = 2 * x.size - 3; i < end; ++i)
        sums[i] = (in[i] - in[i + Step]) + (in[i + 2 * Step] - in[i + 3 * Step]);
}

template <bool Adjoint>
HWY_INLINE void filter(const varying_taps& taps, padded_planes x, cfloat* out)
{
    constexpr int step = Adjoint ? 1 : -1;
    if (taps.leading_groups || taps.trailing_groups)
        alternate<step>(x);
    const wide d;
    const ptrdiff_t lanes = hn::Lanes(d), n = taps.n, width = taps.width;
    const ptrdiff_t to_slopes = 2 * width * (taps.count - taps.first_moving);
    constexpr float middle = knot_spacing / 2;
    for (ptrdiff_t t = 0; t < n; t += 2 * lanes) {
        // The four products are summed apart, so that no multiply-add waits for another.
        hn::Vec<wide> rr[2], ii[2], ri[2], ir[2];
        for (int v = 0; v < 2; ++v)
            rr[v] = ii[v] = ri[v] = ir[v] = hn::Zero(d);
        const hn::Vec<wide> ramps[] = {hn::Iota(d, 0) + hn::Set(d, t % knot_spacing - middle),
                                       hn::Iota(d, 0) +
                                           hn::Set(d, (t + lanes) % knot_spacing - middle)};
        ptrdiff_t at = Adjoint ? t + taps.first_lag : t - taps.first_lag;
        const float* row = taps.rows + t / knot_spacing;
        const auto add_rows = [&](size_t count, int lags_each, auto moves) HWY_ATTR {
            const float *re = x.memory + x.margin + (lags_each > 1) * 2 * x.size, *im = re + x.size;
            for (; count--; row += 2 * width, at += step * lags_each)
                for (int v = 0; v < 2; ++v) {
                    // Narrow vectors share a span, and with it their loads.
                    const float* tap = row + v * lanes / knot_spacing;
                    auto h_re = hn::Set(d, tap[0]), h_im = hn::Set(d, tap[width]);
                    if constexpr (decltype(moves)::value) {
                        h_re = hn::MulAdd(ramps[v], hn::Set(d, tap[to_slopes]), h_re);
                        h_im = hn::MulAdd(ramps[v], hn::Set(d, tap[to_slopes + width]), h_im);
                    }
                    const auto x_re = load_once(d, re + at + v * lanes);
                    const auto x_im = load_once(d, im + at + v * lanes);
                    rr[v] = hn::MulAdd(h_re, x_re, rr[v]);
                    ii[v] = hn::MulAdd(h_im, x_im, ii[v]);
                    ri[v] = hn::MulAdd(h_re, x_im, ri[v]);
                    ir[v] = hn::MulAdd(h_im, x_re, ir[v]);
                }
        };
        const std::false_type still;
        add_rows(taps.leading_groups, taps.group, still);
        add_rows(taps.first_moving - taps.leading_groups, 1, still);
        add_rows(taps.moving, 1, std::true_type());
        add_rows(taps.count - taps.trailing_groups - taps.first_moving - taps.moving, 1, still);
        add_rows(taps.trailing_groups, taps.group, still);
        for (int v = 0; v < 2; ++v)
            hn::StoreInterleaved2(Adjoint ? rr[v] + ii[v] : rr[v] - ii[v],
                                  Adjoint ? ri[v] - ir[v] : ri[v] + ir[v], d,
                                  floats(out + t + v * lanes));
    }
}

void apply_taps(const varying_taps& taps, padded_planes x, cfloat* out)
{
    filter<false>(taps, x, out);
}

void apply_taps_adjoint(const varying_taps& taps, padded_planes x, cfloat* out)
{
    filter<true>(taps, x, out);
}

void analyse_overlapped(const float* window, size_t hop, const cfloat* x, size_t cells,
                        cfloat* blocks)
{
    std::fill_n(blocks, hop, 0);
    for (blocks += hop; cells--; x += hop, blocks += 2 * hop) {
        OTFSFTN_INDEPENDENT_LOOP
        for (size_t i = 0; i < 2 * hop; ++i) {
            floats(blocks)[i] = window[2 * hop + i] * floats(x)[i];
            floats(blocks + hop)[i] = window[i] * floats(x)[i];
        }
    }
    std::fill_n(blocks, hop, 0);
}

void synthesise_overlapped(const float* window, size_t hop, const cfloat* blocks, size_t cells,
                           cfloat* x)
{
    for (blocks += hop; cells--; x += hop, blocks += 2 * hop) {
        const float *falling = floats(blocks), *rising = floats(blocks + hop);
        OTFSFTN_INDEPENDENT_LOOP
        for (size_t i = 0; i < 2 * hop; ++i)
            floats(x)[i] = window[2 * hop + i] * falling[i] + window[i] * rising[i];
    }
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

float real_dot(const cfloat* a, const cfloat* b, size_t n)
{
    float sum;
    volk_32f_x2_dot_prod_32f_u(&sum, reinterpret_cast<const float*>(a),
                               reinterpret_cast<const float*>(b), 2 * n);
    return sum;
}

void split_parts(const cfloat* x, size_t n, float* re, float* im)
{
    volk_32fc_deinterleave_32f_x2(re, im, x, n);
}

// clang-format off
OTFSFTN_DISPATCHED(void, blend, blend,
    (float a, const float* x, float b, const float* y, float* out, size_t n),
    (a, x, b, y, out, n))
OTFSFTN_DISPATCHED(void, weigh, weigh,
    (const float* weights, const cfloat* x, cfloat* out, size_t n), (weights, x, out, n))
OTFSFTN_DISPATCHED(void, equalize_bins, equalize_bins,
    (const cfloat* h, const cfloat* y, size_t n, float noise, float scale, cfloat* out,
     float* errors),
    (h, y, n, noise, scale, out, errors))
OTFSFTN_DISPATCHED(void, sum_lagged, sum_lagged,
    (const float* re, const float* im, size_t fours, float* rows, size_t stride),
    (re, im, fours, rows, stride))
OTFSFTN_DISPATCHED(size_t, find_near_one, find_near_one,
    (const float* x, size_t n, float tolerance), (x, n, tolerance))
OTFSFTN_DISPATCHED(moments, measure, measure, (const cfloat* x, size_t n), (x, n))
OTFSFTN_DISPATCHED(void, derotate, derotate,
    (const cfloat* x, size_t n, cfloat offset, cfloat image, double phase, double step,
     cfloat* out),
    (x, n, offset, image, phase, step, out))
OTFSFTN_DISPATCHED(void, sample_chirp, sample_chirp,
    (chirp path, const float* times, const float* phases, size_t n, float* re, float* im),
    (path, times, phases, n, re, im))
OTFSFTN_DISPATCHED(float, leave_residual, leave_residual,
    (const float* observed, const float* slopes, const float* shifts, size_t n, float* model),
    (observed, slopes, shifts, n, model))
OTFSFTN_DISPATCHED(void, correlate, correlate,
    (const cfloat* x, size_t n, const cfloat* pattern, size_t length, cfloat* out),
    (x, n, pattern, length, out))
OTFSFTN_DISPATCHED(void, apply_taps, apply_taps,
    (const varying_taps& taps, padded_planes x, cfloat* out),
    (taps, x, out))
OTFSFTN_DISPATCHED(void, apply_taps_adjoint, apply_taps_adjoint,
    (const varying_taps& taps, padded_planes x, cfloat* out),
    (taps, x, out))
OTFSFTN_DISPATCHED(void, analyse_overlapped, analyse_overlapped,
    (const float* window, size_t hop, const cfloat* x, size_t cells, cfloat* blocks),
    (window, hop, x, cells, blocks))
OTFSFTN_DISPATCHED(void, synthesise_overlapped, synthesise_overlapped,
    (const float* window, size_t hop, const cfloat* blocks, size_t cells, cfloat* x),
    (window, hop, blocks, cells, x))
// clang-format on

} // namespace gr::otfsftn::kernel
#endif
