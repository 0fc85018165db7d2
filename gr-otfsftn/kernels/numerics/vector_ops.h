// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <algorithm>
#include <vector>

/// The receiver's inner loops, on the best instruction set of the processor.
namespace gr::otfsftn::kernel
{

/// Symbols between the times at which a changing channel is given.
constexpr int knot_spacing = 16;

/// std::fill() and vector::assign() would store one complex number at a time.
inline void set_zeros(cfloat* x, size_t n)
{
    std::fill_n(reinterpret_cast<float*>(x), 2 * n, 0.0f);
}
inline void set_zeros(std::vector<cfloat>& x, size_t n)
{
    x.resize(n);
    set_zeros(x.data(), n);
}

/// The real part of the inner product.
float real_dot(const cfloat* a, const cfloat* b, size_t n);

/// out = a x + b y. out may be x or y.
void blend(float a, const float* x, float b, const float* y, float* out, size_t n);
inline void combine(float a, const cfloat* x, float b, const cfloat* y, cfloat* out, size_t n)
{
    blend(a, reinterpret_cast<const float*>(x), b, reinterpret_cast<const float*>(y),
          reinterpret_cast<float*>(out), 2 * n);
}

/// out = weights x, item by item. out may be x.
void weigh(const float* weights, const cfloat* x, cfloat* out, size_t n);

/// With d = |h|^2 + noise for each bin: out = scale conj(h) y / d, and errors = noise / d.
void equalize_bins(const cfloat* h, const cfloat* y, size_t n, float noise, float scale,
                   cfloat* out, float* errors);

/// Seven rows, stride apart, of sums over each four symbols: the real and imaginary parts of
/// z[k] conj(z[k - 16]), of z[k] conj(z[k - 32]) and of z[k], and |z[k]|^2. The input is planar.
void sum_lagged(const float* re, const float* im, size_t fours, float* rows, size_t stride);

/// The first of n numbers whose size is within so much of 1, or n.
size_t find_near_one(const float* x, size_t n, float tolerance);

struct moments {
    cfloat total;
    cfloat squares; ///< the sum of x^2
    float energy;   ///< the sum of |x|^2
};
moments measure(const cfloat* x, size_t n);

/// out[i] = (u - image conj(u)) exp(j (phase + i step)), with u = x[i] - offset. out may be x.
void derotate(const cfloat* x, size_t n, cfloat offset, cfloat image, double phase, double step,
              cfloat* out);

/// The gain of a path over time u: size (1 + growth u) exp(j (phase + turn u + drift u^2 / 2)).
struct chirp {
    float size, growth, phase, turn, drift;
};
/// Its real and imaginary parts at n times, each with a further phase, to 1e-6.
void sample_chirp(chirp path, const float* times, const float* phases, size_t n, float* re,
                  float* im);

/// model[i] = observed[i] - model[i] - slopes[i] shifts[i]. Returns the energy of that.
float leave_residual(const float* observed, const float* slopes, const float* shifts, size_t n,
                     float* model);

/// out[k] = sum of x[k + i] conj(pattern[i]), for k < n.
void correlate(const cfloat* x, size_t n, const cfloat* pattern, size_t length, cfloat* out);

/// A filter whose taps change with the output's time. Each row is a lag, from first_lag on. It
/// holds the tap's real part in the middle of each span between knots, and `width` further on its
/// imaginary part. Most taps keep that value over the span. Those of `moving` rows, from
/// first_moving on, follow a straight line, whose slope per symbol stands in a row of its own after
/// all the others.
///
/// A pulse's tails alternate in sign and change slowly in size. So the first and the last rows may
/// each stand for a *group* of lags, whose taps are that row's with signs that alternate.
struct varying_taps {
    static constexpr int group = 4;

    const float* rows;
    size_t width; ///< half a row
    int first_lag;
    size_t count, first_moving, moving; ///< of the rows, without the slopes
    size_t leading_groups, trailing_groups;
    size_t n; ///< the outputs, a multiple of 32
};

/// Four planes of floats: a vector's real and imaginary parts, and room for as much again. Each has
/// a margin of zeros on both sides, as far as the lags reach.
struct padded_planes {
    float* memory;
    size_t size, margin; ///< the size is one plane's, with its margins
};

/// out[t] = sum of h(lag, t) x[t - lag], and sum of conj(h(lag, t)) x[t + lag].
void apply_taps(const varying_taps& taps, padded_planes x, cfloat* out);
void apply_taps_adjoint(const varying_taps& taps, padded_planes x, cfloat* out);

void split_parts(const cfloat* x, size_t n, float* re, float* im);

/// Cuts cells * hop symbols into cells + 1 windowed blocks of 2 * hop that overlap by half, and
/// the adjoint of that. The window holds each of its values twice.
void analyse_overlapped(const float* window, size_t hop, const cfloat* x, size_t cells,
                        cfloat* blocks);
void synthesise_overlapped(const float* window, size_t hop, const cfloat* blocks, size_t cells,
                           cfloat* x);

} // namespace gr::otfsftn::kernel
