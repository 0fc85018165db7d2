// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

/// Small row-major matrices, on the best instruction set of the processor.
namespace gr::otfsftn::kernel
{

/// c = a b, for a of rows x inner and b of inner x columns.
void multiply(const float* a, const float* b, float* c, size_t rows, size_t inner, size_t columns);
void multiply(const double* a, const double* b, double* c, size_t rows, size_t inner,
              size_t columns);

/// c = a b^T, for b of columns x inner. It is the faster where the rows are few and long.
void multiply_transposed(const float* a, const float* b, float* c, size_t rows, size_t inner,
                         size_t columns);
void multiply_transposed(const double* a, const double* b, double* c, size_t rows, size_t inner,
                         size_t columns);

/// Replaces a positive definite matrix of n x n by its inverse.
void invert_definite(double* a, size_t n);

/// For each of count scales s, replaces a vector z by (s R + I)^-1 z, and gives that inverse's
/// trace. R is Hermitian, n x n, in the real form [re -im; im re]. A vector is n real parts, then n
/// imaginary parts. There are so many sets of count vectors, one after the other.
void solve_scaled(const double* R, size_t n, const double* scales, size_t count, size_t sets,
                  double* vectors, double* traces);

} // namespace gr::otfsftn::kernel
