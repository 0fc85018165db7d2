// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/matrix_ops.h"

#include <Eigen/Core>

#include <vector>

/// Small real matrices. Eigen holds them, and the products run on the processor's best vectors.
namespace gr::otfsftn::kernel
{

template <typename T>
using row_matrix = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using matrix = row_matrix<double>;

/// A matrix that keeps its memory as its shape changes, for what is made anew for each frame.
class reused_matrix : public Eigen::Map<row_matrix<float>>
{
    using view = Eigen::Map<row_matrix<float>>;

public:
    reused_matrix() : view(nullptr, 0, 0) {}
    reused_matrix(const reused_matrix& other) : reused_matrix() { *this = other; }

    /// Its items are then arbitrary.
    void resize(Eigen::Index rows, Eigen::Index columns)
    {
        d_memory.resize(std::max<size_t>(d_memory.size(), rows * columns));
        new (static_cast<view*>(this)) view(d_memory.data(), rows, columns);
    }
    /// The values must not depend on its own.
    template <typename Values>
    reused_matrix& operator=(const Values& values)
    {
        resize(values.rows(), values.cols());
        view::operator=(values);
        return *this;
    }
    reused_matrix& operator=(const reused_matrix& other) { return operator=<view>(other); }

    ///@{
    /// a b, and a b^T, of two other matrices whose rows follow each other in memory.
    template <typename A, typename B>
    void set_product(const A& a, const B& b)
    {
        resize(a.rows(), b.cols());
        multiply(a.data(), b.data(), data(), a.rows(), a.cols(), b.cols());
    }
    template <typename A, typename B>
    void set_product_transposed(const A& a, const B& b)
    {
        resize(a.rows(), b.rows());
        multiply_transposed(a.data(), b.data(), data(), a.rows(), a.cols(), b.rows());
    }
    ///@}

private:
    std::vector<float> d_memory;
};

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
inline matrix definite_inverse(matrix a)
{
    invert_definite(a.data(), a.rows());
    return a;
}
/// The solution of a x = b for such a matrix.
Eigen::VectorXd solve_definite(const matrix& a, const Eigen::VectorXd& b);

/// The same numbers in another shape.
inline matrix reshape(const matrix& a, Eigen::Index rows, Eigen::Index columns)
{
    return Eigen::Map<const matrix>(a.data(), rows, columns);
}

} // namespace gr::otfsftn::kernel
