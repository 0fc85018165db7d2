// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <functional>
#include <vector>

namespace gr::otfsftn::kernel
{

/// A Hermitian matrix as Q T Q^H, with T real and tridiagonal.
/// Q is the product of the reflectors I - tau[k] v_k v_k^H; v_k is zero up to item k.
struct tridiagonal_form {
    std::vector<double> diagonal;  ///< of T
    std::vector<double> beside;    ///< T's entries next to its diagonal
    std::vector<cfloat> tau;       ///< one for each reflector
    std::vector<float> reflectors; ///< of each v_k, all real parts and then all imaginary ones

    /// The matrix's rows, and its columns.
    size_t size() const { return diagonal.size(); }
};

/// Some adjacent columns of a matrix, from the top down to their last diagonal entry, row after
/// row.
struct matrix_panel {
    const cdouble* entries; ///< not owned
    size_t width;           ///< the number of columns
};

/// Reduces the n by n matrix whose upper triangle panel(first_column) hands over, left to right.
/// It works in double precision, in one pass over the matrix for each column.
tridiagonal_form tridiagonalize(size_t n, const std::function<matrix_panel(size_t)>& panel);
/// The same, with each pass shared among up to so many threads. Their number changes the rounding.
tridiagonal_form tridiagonalize(size_t n, const std::function<matrix_panel(size_t)>& panel,
                                size_t threads);

/// Writes a unit eigenvector of T for each eigenvalue, one after the other, at O(n) each.
/// Two vectors are orthogonal to about 1e-16 |T| over the distance between their eigenvalues.
void tridiagonal_vectors(const tridiagonal_form& form, const std::vector<double>& eigenvalues,
                         float* vectors);

} // namespace gr::otfsftn::kernel
