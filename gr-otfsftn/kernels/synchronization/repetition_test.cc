// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/repetition_test.h"

#include "kernels/air/rules.h"
#include "kernels/air/preamble.h"
#include "kernels/numerics/vector_ops.h"

#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int longest_period = 32, longest_blocks = 112 / repetition_test::block;

/// A trigger is the metric's peak once this many symbols have not passed it. That outlasts the
/// metric's sidelobes, which lie a period and more each side.
constexpr int peak_symbols = 80;

/// Sums of twice as many blocks. Unlike running sums, they keep no trace of a strong burst.
row_matrix<float> doubled(const row_matrix<float>& sums, int width)
{
    return sums.leftCols(sums.cols() - width) + sums.rightCols(sums.cols() - width);
}

} // namespace

void repetition_test::restart(int64_t symbol)
{
    d_re.assign(longest_period, 0);
    d_im.assign(longest_period, 0);
    d_sums.setZero(7, longest_blocks);
    d_symbol = symbol - longest_blocks * block;
    d_peaks[0] = d_peaks[1] = std::nullopt;
}

int64_t repetition_test::earliest() const
{
    int64_t symbol = d_symbol;
    for (const auto& peak : d_peaks)
        symbol = peak ? std::min(symbol, peak->symbol) : symbol;
    return symbol;
}

void repetition_test::feed(const cfloat* symbols, size_t blocks, std::deque<trigger>& triggers)
{
    for (auto* part : {&d_re, &d_im})
        part->resize(longest_period + blocks * block);
    split_parts(symbols, blocks * block, &d_re[longest_period], &d_im[longest_period]);
    row_matrix<float> sums(7, longest_blocks + blocks);
    sums.leftCols(longest_blocks) = d_sums;
    sum_lagged(&d_re[longest_period], &d_im[longest_period], blocks, &sums(0, longest_blocks),
               sums.cols());
    for (auto* part : {&d_re, &d_im})
        part->erase(part->begin(), part->end() - longest_period);

    const auto sixteens = doubled(doubled(sums, 1), 2);
    const size_t before = triggers.size();
    test(1, doubled(sixteens, 4), blocks, triggers);
    test(2, sixteens, blocks, triggers);
    std::stable_sort(triggers.begin() + before, triggers.end(),
                     [](const auto& a, const auto& b) { return a.symbol < b.symbol; });
    d_sums = sums.rightCols(longest_blocks);
    d_symbol += blocks * block;
}

void repetition_test::test(int version, const row_matrix<float>& periods, int count,
                           std::deque<trigger>& triggers)
{
    using row = Eigen::Array<float, 1, Eigen::Dynamic>;
    const auto& [period, signs, symbols, pattern_start] = preamble::of(version);
    const int hop = period / block, pairs = periods.cols() - hop,
              lagged = period == longest_period ? 2 : 0;
    const auto now = [&](int r) { return periods.row(r).tail(pairs).array(); };
    const auto then = [&](int r) { return periods.row(r).head(pairs).array(); };

    // For each pair of periods: their correlation, and their variance less its rounding error.
    const float mean = 1.0f / period;
    const row pair_re = now(lagged) - mean * (now(4) * then(4) + now(5) * then(5));
    const row pair_im = now(lagged + 1) - mean * (now(5) * then(4) - now(4) * then(5));
    const row pair_variance =
        0.5f * (1.0001f * (now(6) + then(6)) -
                mean * (now(4).square() + now(5).square() + then(4).square() + then(5).square()));
    row re = row::Zero(count), im = re, variance = re;
    for (size_t p = 0; p + 1 < signs.size(); ++p) {
        const float sign = signs[p] * signs[p + 1];
        re += sign * pair_re.segment(p * hop, count);
        im += sign * pair_im.segment(p * hop, count);
        variance += pair_variance.segment(p * hop, count);
    }
    const row squares = (re / variance).square() + (im / variance).square();

    auto& peak = d_peaks[version - 1];
    for (int b = 0; b < count; ++b) {
        const int64_t symbol = d_symbol + b * block;
        const float bar = peak ? peak->metric : rules::repetition_threshold[version];
        if (squares[b] > bar * bar && variance[b] > 0)
            peak = {version, symbol, std::sqrt(squares[b]),
                    std::atan2(im[b], re[b]) / (2 * pi * period)};
        if (peak && symbol - peak->symbol >= peak_symbols)
            triggers.push_back(*std::exchange(peak, std::nullopt));
    }
}

} // namespace gr::otfsftn::kernel
