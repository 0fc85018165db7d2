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

Eigen::VectorXd solve_definite(const matrix& a, const Eigen::VectorXd& b)
{
    return a.llt().solve(b);
}

} // namespace gr::otfsftn::kernel
