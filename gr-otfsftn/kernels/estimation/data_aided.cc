// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/data_aided.h"

#include "kernels/numerics/tune.h"

#include <Eigen/Cholesky>

namespace gr::otfsftn::kernel
{
namespace
{

/// Symbols over which the correction is taken as constant.
constexpr int block = 2 * knot_spacing;
/// A smaller gain, as a share of the noise, does not repay building the channel's matrix again.
constexpr float least_gain = 0.03f;

/// Cosines over the blocks, of unit mean power, at count times that lie step apart from the first.
row_matrix<float> cosines(int terms, int blocks, int count, double first, double step)
{
    row_matrix<float> table(terms, count);
    const Eigen::ArrayXf angles =
        Eigen::ArrayXf::LinSpaced(count, first, first + step * (count - 1)) * (pi / blocks);
    for (int k = 0; k < terms; ++k)
        table.row(k) = (angles * k).cos() * (k ? std::sqrt(2.0f) : 1);
    return table;
}

} // namespace

bool correct_with_data(const believed_section& section, const row_matrix<float>& responses,
                       int first_lag, channel_estimate& estimate)
{
    using Eigen::MatrixXcf;
    const int lags = responses.rows(), shapes = responses.cols(), width = (lags + 15) / 16 * 16;
    const int blocks = (section.length + block - 1) / block, margin = std::abs(first_lag) + width;
    std::vector<cfloat> sent, unexplained;
    set_zeros(sent, blocks * block + margin);
    set_zeros(unexplained, blocks * block + 2 * margin);
    std::copy_n(section.sent, section.length, sent.begin());
    std::copy_n(section.unexplained, section.length, &unexplained[margin]);

    // The normal equations: their right side for each block, and their matrix over all of them.
    MatrixXcf by_lag(width, blocks), toeplitz(lags, lags);
    for (int b = 0; b < blocks; ++b)
        correlate(&unexplained[margin + first_lag + b * block], width, &sent[b * block], block,
                  &by_lag(0, b));
    Eigen::VectorXcf own(width);
    correlate(sent.data(), width, sent.data(), section.length, own.data());
    for (int l = 0; l < lags; ++l)
        for (int k = 0; k < lags; ++k)
            toeplitz(l, k) = l >= k ? own[l - k] : std::conj(own[k - l]);
    MatrixXcf normal = responses.transpose().lazyProduct(toeplitz).eval().lazyProduct(responses);
    normal.diagonal() *= 1.001f;
    const Eigen::LLT<MatrixXcf> factor(normal);
    if (factor.info() != Eigen::Success)
        return false;

    // The pilots' estimate errs within the band that the pilots sample, so few cosines describe it.
    const int terms = std::min(2 * section.slots + 2, blocks), knots = estimate.gains.cols() / 2;
    const MatrixXcf by_term =
        by_lag.topRows(lags).lazyProduct(cosines(terms, blocks, blocks, 0.5, 1).transpose());
    MatrixXcf whitened = factor.matrixL().solve(responses.transpose().lazyProduct(by_term));
    const float noise =
        real_dot(section.unexplained, section.unexplained, section.length) / section.length;
    const Eigen::ArrayXf powers = whitened.colwise().squaredNorm() / shapes;
    // Noise alone gives each term a power that scatters by the root of the shapes' number.
    const Eigen::ArrayXf weights = (1 - noise * (1 + TUNE(DA_K,0.7) / std::sqrt(shapes)) / powers).max(0);
    const float gain = shapes * (weights * (powers - noise)).sum() / section.length;
    if (!(gain > least_gain * (estimate.noise + estimate.error)))
        return false;

    const MatrixXcf correction = factor.matrixU().solve(whitened * weights.matrix().asDiagonal());
    const auto at_knots = cosines(terms, blocks, knots, 0, 1.0 * knot_spacing / block);
    estimate.gains.leftCols(knots) += product_of<float>(correction.real(), at_knots);
    estimate.gains.rightCols(knots) += product_of<float>(correction.imag(), at_knots);
    estimate.error = std::max(estimate.error - gain, estimate.error / 2);
    return true;
}

} // namespace gr::otfsftn::kernel
