// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/types.h>

/// The receiver's inner loops, on the best instruction set of the processor.
namespace gr::otfsftn::kernel
{

/// c = a b for row-major matrices of rows x inner and inner x columns.
void multiply(const float* a, const float* b, float* c, size_t rows, size_t inner, size_t columns);
void multiply(const double* a, const double* b, double* c, size_t rows, size_t inner,
              size_t columns);

/// Inverts a positive definite matrix in place. Its rows lie stride apart, a multiple of 8.
void invert_definite(double* matrix, size_t n, size_t stride);

/// The real part of the inner product.
float real_dot(const cfloat* a, const cfloat* b, size_t n);

/// out = a x + b y. out may be x or y.
void combine(float a, const cfloat* x, float b, const cfloat* y, cfloat* out, size_t n);

/// out = weights x, item by item. out may be x.
void weigh(const float* weights, const cfloat* x, cfloat* out, size_t n);

struct moments {
    cfloat total;
    cfloat squares; ///< the sum of x^2
    float energy;   ///< the sum of |x|^2
};
moments measure(const cfloat* x, size_t n);

/// out[i] = (u - image conj(u)) exp(j (phase + i step)), with u = x[i] - offset. out may be x.
void derotate(const cfloat* x, size_t n, cfloat offset, cfloat image, double phase, double step,
              cfloat* out);

/// out[k] = sum of x[k + i] conj(pattern[i]), for k < n.
void correlate(const cfloat* x, size_t n, const cfloat* pattern, size_t length, cfloat* out);

/// A filter whose taps change with each input symbol. Row l holds n real parts, then n imaginary
/// parts, of the response at lag first_lag + l. n is a multiple of 32.
struct varying_taps {
    const float* rows;
    int first_lag;
    size_t lags;
    size_t n;
};

/// The input is planar, with zeros before and after it as far as the lags reach. The taps too are
/// read that far beyond their ends, and must be finite there.
void apply_taps(const varying_taps& taps, const float* re, const float* im, cfloat* out);
void apply_taps_adjoint(const varying_taps& taps, const float* re, const float* im, cfloat* out);

void split_parts(const cfloat* x, size_t n, float* re, float* im);

/// Cuts cells * hop symbols into cells + 1 windowed blocks of 2 * hop that overlap by half, and
/// the adjoint of that.
void analyse_overlapped(const float* window, size_t hop, const cfloat* x, size_t cells,
                        cfloat* blocks);
void synthesise_overlapped(const float* window, size_t hop, const cfloat* blocks, size_t cells,
                           cfloat* x);

/// Joins spans + 1 knots by straight lines of 16 points each.
void join_knots(const float* knots, size_t spans, float* out);

} // namespace gr::otfsftn::kernel
