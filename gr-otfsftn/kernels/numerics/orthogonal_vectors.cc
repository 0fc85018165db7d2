// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/eigensystem.h"
#include "kernels/numerics/single.h"

#include <Eigen/Eigenvalues>

namespace gr::otfsftn::kernel
{

void orthogonal_vectors(const tridiagonal_form& form, const std::vector<double>& eigenvalues,
                        double least, float* vectors)
{
    // At this distance tridiagonal_vectors() is still orthogonal to about 1e-5.
    const double scale = std::max(eigenvalues.front(), -eigenvalues.back()), close = 1e-11 * scale;
    const auto cluster = [&](double upper, double lower) {
        return upper > least && upper - lower < close;
    };
    if (std::adjacent_find(eigenvalues.begin(), eigenvalues.end(), cluster) == eigenvalues.end())
        return tridiagonal_vectors(form, eigenvalues, vectors);

    const size_t n = form.size();
    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
    solver.computeFromTridiagonal(Eigen::VectorXd::Map(form.diagonal.data(), n) / scale,
                                  Eigen::VectorXd::Map(form.beside.data(), n - 1) / scale);
    for (size_t mode = n; mode-- > 0;)
        for (size_t i = 0; i < n; ++i)
            *vectors++ = to_single(solver.eigenvectors()(i, mode));
}

} // namespace gr::otfsftn::kernel
