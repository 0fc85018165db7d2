// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/tridiagonal.h>

/// From a tridiagonal form to the eigenvalues and eigenvectors of its Hermitian matrix.
namespace gr::otfsftn::kernel
{

/// The eigenvalues of T, falling, to about 1e-15 |T|.
/// Throws std::invalid_argument unless its entries are finite.
std::vector<double> tridiagonal_values(const tridiagonal_form& form);

/// As tridiagonal_vectors() for all of tridiagonal_values(). The vectors of the eigenvalues above
/// `least` are orthogonal even where those repeat, which then takes O(n^3).
void orthogonal_vectors(const tridiagonal_form& form, const std::vector<double>& eigenvalues,
                        double least, float* vectors);

/// One entry of each of some complex vectors.
struct vector_row {
    static constexpr size_t width = 32;
    double re[width], im[width];
};

/// Writes Q z, in single precision, for up to vector_row::width real vectors z that lie one after
/// the other. out has form.size() rows, and the columns from count on are zeros.
void back_transform(const tridiagonal_form& form, const float* vectors, size_t count,
                    vector_row* out);

} // namespace gr::otfsftn::kernel
