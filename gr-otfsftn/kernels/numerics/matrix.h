// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/matrix_ops.h"

#include <Eigen/Core>

/// Small real matrices. Eigen holds them, and the products run on the processor's best vectors.
namespace gr::otfsftn::kernel
{

template <typename T>
using row_matrix = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using matrix = row_matrix<double>;

template <typename T>
row_matrix<T> product_of(const row_matrix<T>& a, const row_matrix<T>& b)
{
    row_matrix<T> c(a.rows(), b.cols());
    multiply(a.data(), b.data(), c.data(), a.rows(), a.cols(), b.cols());
    return c;
}

inline matrix product(const matrix& a, const matrix& b) { return product_of(a, b); }

template <typename T>
row_matrix<T> product_transposed(const row_matrix<T>& a, const row_matrix<T>& b)
{
    row_matrix<T> c(a.rows(), b.rows());
    multiply_transposed(a.data(), b.data(), c.data(), a.rows(), a.cols(), b.rows());
    return c;
}

inline matrix definite_inverse(matrix a)
{
    const auto n = a.rows(), stride = (n + 7) / 8 * 8;
    if (stride == n) {
        invert_definite(a.data(), n, stride);
        return a;
    }
    matrix padded = matrix::Zero(n, stride);
    padded.leftCols(n) = a;
    invert_definite(padded.data(), n, stride);
    return padded.leftCols(n);
}

/// The same for a complex matrix in the real form [re -im; im re].
inline matrix hermitian_inverse(const matrix& a)
{
    const auto n = a.rows() / 2, stride = (n + 3) / 4 * 4;
    matrix parts = matrix::Zero(n, 2 * stride), inverse(2 * n, 2 * n);
    auto re = parts.middleCols(0, n), im = parts.middleCols(stride, n);
    re = a.topLeftCorner(n, n);
    im = a.bottomLeftCorner(n, n);
    invert_hermitian(parts.data(), n, stride);
    inverse << re, -im, im, re;
    return inverse;
}

/// The same numbers in another shape.
inline matrix reshape(const matrix& a, Eigen::Index rows, Eigen::Index columns)
{
    return Eigen::Map<const matrix>(a.data(), rows, columns);
}

} // namespace gr::otfsftn::kernel
