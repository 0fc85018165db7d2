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

/// W = L^-1, for a covariance L L^T.
matrix whitener_of(const matrix& covariance);
///@{
/// Of a symmetric matrix, in rising order. The eigenvectors are columns, in single precision.
Eigen::VectorXd eigenvalues_of(const matrix& a);
std::pair<Eigen::VectorXf, Eigen::MatrixXf> eigenpairs_of(const matrix& a);
///@}
/// The inverse of a positive definite matrix.
matrix definite_inverse(const matrix& a);
/// The solution of a x = b for such a matrix.
Eigen::VectorXd solve_definite(const matrix& a, const Eigen::VectorXd& b);
/// The inverse of a complex one in the real form [re -im; im re].
matrix hermitian_inverse(const matrix& a);

/// The same numbers in another shape.
inline matrix reshape(const matrix& a, Eigen::Index rows, Eigen::Index columns)
{
    return Eigen::Map<const matrix>(a.data(), rows, columns);
}

} // namespace gr::otfsftn::kernel
