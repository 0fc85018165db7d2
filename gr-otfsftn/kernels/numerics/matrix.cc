// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/matrix.h"

#include <Eigen/Cholesky>

namespace gr::otfsftn::kernel
{

matrix definite_inverse(const matrix& a)
{
    // With a = L L^H, the inverse is W^H W for W = L^-1.
    const matrix w = a.llt().matrixL().solve(matrix::Identity(a.rows(), a.rows()));
    return product(w.transpose(), w);
}

matrix hermitian_inverse(const matrix& a)
{
    const auto n = a.rows() / 2;
    Eigen::MatrixXcd whole(n, n);
    whole.real() = a.topLeftCorner(n, n);
    whole.imag() = a.bottomLeftCorner(n, n);
    const Eigen::MatrixXcd w = whole.llt().matrixL().solve(Eigen::MatrixXcd::Identity(n, n));
    matrix real_form(2 * n, 2 * n);
    real_form << w.real(), -w.imag(), w.imag(), w.real();
    const matrix top = product(real_form.leftCols(n).transpose(), real_form);
    real_form << top, -top.rightCols(n), top.leftCols(n);
    return real_form;
}

} // namespace gr::otfsftn::kernel
