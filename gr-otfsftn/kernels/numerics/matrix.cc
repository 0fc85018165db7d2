// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/matrix.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace gr::otfsftn::kernel
{

matrix whitener_of(const matrix& a)
{
    return a.llt().matrixL().solve(matrix::Identity(a.rows(), a.rows()));
}

Eigen::VectorXd eigenvalues_of(const matrix& a)
{
    return Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd>(a, Eigen::EigenvaluesOnly).eigenvalues();
}

std::pair<Eigen::VectorXf, Eigen::MatrixXf> eigenpairs_of(const matrix& a)
{
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXf> solver(a.cast<float>());
    return {solver.eigenvalues(), solver.eigenvectors()};
}

matrix definite_inverse(const matrix& a)
{
    const matrix w = whitener_of(a);
    return product(w.transpose(), w);
}

Eigen::VectorXd solve_definite(const matrix& a, const Eigen::VectorXd& b)
{
    return a.llt().solve(b);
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
