// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/equalization/data_aided.h"

#include <Eigen/Cholesky>

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// Symbols over which the correction is taken as constant.
constexpr int block = 2 * knot_spacing;
/// Wrong beliefs disturb the fit as noise does. It is tried while the two are below so many times
/// the noise, and a term counts from so many deviations above them. Bolder values lost frames on
/// EVA.
constexpr float largest_disturbance = 10, deviations = 3;
/// A smaller gain, as a share of the noise, does not repay building the channel's matrix again.
constexpr float least_gain = 0.03f;

/// The pulse's tails beyond so many lags add little to the correlation but its cost.
constexpr int most_lags = 32;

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

/// The cosines at the blocks' middles, and at the knots.
const std::pair<row_matrix<float>, row_matrix<float>>& cosines_for(int terms, int blocks, int knots)
{
    thread_local std::pair<row_matrix<float>, row_matrix<float>> tables;
    auto& [at_blocks, at_knots] = tables;
    if (at_blocks.rows() != terms || at_blocks.cols() != blocks || at_knots.cols() != knots)
        tables = {cosines(terms, blocks, blocks, 0.5, 1),
                  cosines(terms, blocks, knots, 0, 1.0 * knot_spacing / block)};
    return tables;
}

/// The product of a real matrix and a complex one.
row_matrix<cfloat> project(const row_matrix<float>& real, const row_matrix<cfloat>& complex)
{
    row_matrix<cfloat> result(real.rows(), complex.cols());
    multiply(real.data(), reinterpret_cast<const float*>(complex.data()),
             reinterpret_cast<float*>(result.data()), real.rows(), real.cols(), 2 * complex.cols());
    return result;
}

} // namespace

bool correct_with_data(const decided_section& section, const reused_matrix& responses,
                       int first_lag, channel_estimate& estimate)
{
    using Eigen::MatrixXcf;
    const float noise =
        real_dot(section.unexplained, section.unexplained, section.length) / section.length;
    if (!(noise < largest_disturbance * (estimate.noise + estimate.error)))
        return false;
    const int lags =
        std::min<int>(responses.rows(), std::max<int>(most_lags, 2 * responses.cols()));
    const int skipped = (responses.rows() - lags) / 2, shapes = responses.cols();
    const row_matrix<float> by_shape = responses.middleRows(skipped, lags).transpose();
    first_lag += skipped;
    const int width = (lags + 15) / 16 * 16, margin = std::abs(first_lag) + width;
    const int blocks = (section.length + block - 1) / block;
    thread_local std::vector<cfloat> sent, unexplained;
    set_zeros(sent, blocks * block + margin);
    set_zeros(unexplained, blocks * block + 2 * margin);
    std::copy_n(section.sent, section.length, sent.begin());
    std::copy_n(section.unexplained, section.length, &unexplained[margin]);

    // The normal equations: their right side for each block, and their matrix over all of them.
    row_matrix<cfloat> by_block(blocks, width), toeplitz(lags, lags);
    for (int b = 0; b < blocks; ++b)
        correlate(&unexplained[margin + first_lag + b * block], width, &sent[b * block], block,
                  &by_block(b, 0));
    Eigen::VectorXcf own(width);
    correlate(sent.data(), width, sent.data(), section.length, own.data());
    for (int l = 0; l < lags; ++l)
        for (int k = 0; k < lags; ++k)
            toeplitz(l, k) = l >= k ? own[l - k] : std::conj(own[k - l]);
    MatrixXcf normal = project(by_shape, project(by_shape, toeplitz).adjoint());
    normal.diagonal() *= 1.001f;
    const Eigen::LLT<MatrixXcf> factor(normal);
    if (factor.info() != Eigen::Success)
        return false;

    // The pilots' estimate errs within the band that the pilots sample, so few cosines describe it.
    const int terms = std::min(2 * section.slots + 2, blocks), knots = estimate.gains.cols() / 2;
    const auto& [at_blocks, at_knots] = cosines_for(terms, blocks, knots);
    MatrixXcf whitened = project(by_shape, project(at_blocks, by_block).leftCols(lags).transpose());
    factor.matrixL().solveInPlace(whitened);
    const Eigen::ArrayXf powers = whitened.colwise().squaredNorm() / shapes;
    // Noise alone gives each term a power that scatters by the root of the shapes' number.
    const Eigen::ArrayXf weights =
        (1 - noise * (1 + deviations / std::sqrt(shapes)) / powers).max(0);
    const float gain = shapes * (weights * (powers - noise)).sum() / section.length;
    if (!(gain > least_gain * (estimate.noise + estimate.error)))
        return false;

    const MatrixXcf correction = factor.matrixU().solve(whitened * weights.matrix().asDiagonal());
    estimate.gains.leftCols(knots) += product_of<float>(correction.real(), at_knots);
    estimate.gains.rightCols(knots) += product_of<float>(correction.imag(), at_knots);
    estimate.error = std::max(estimate.error - gain, estimate.error / 2);
    return true;
}

} // namespace gr::otfsftn::kernel
