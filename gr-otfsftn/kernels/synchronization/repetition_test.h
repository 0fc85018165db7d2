// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/matrix.h"

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <deque>
#include <optional>
#include <vector>

namespace gr::otfsftn::kernel
{

/// A place where the signal repeats as a preamble's periods do.
struct trigger {
    int version;
    int64_t symbol; ///< near the preamble's first
    float metric;
    double carrier_offset; ///< in cycles per symbol, but for a multiple of 1 / period
};

/// The first test for a preamble of either version, on the matched filter's output.
///
/// It is a ratio of energies, so its false alarms do not depend on the level. A tone repeats alike
/// in all periods and cancels against their signs, and taking each about its mean removes DC.
class repetition_test
{
public:
    /// The test runs once per block of this many symbols.
    static constexpr int block = 4;

    repetition_test() { restart(0); }
    /// The next symbol that feed() gets has this position. Silence is taken to lie before it.
    void restart(int64_t symbol);

    void feed(const cfloat* symbols, size_t blocks, std::deque<trigger>& triggers);

    /// No trigger that is yet to come lies before this symbol.
    int64_t earliest() const;

private:
    void test(int version, const row_matrix<float>& periods, int count,
              std::deque<trigger>& triggers);

    std::vector<float> d_re, d_im; ///< each starts with the last 32 symbols of the feed before
    row_matrix<float> d_sums;      ///< as sum_lagged() gives them, for the blocks not yet tested
    int64_t d_symbol;              ///< of the first of those
    std::optional<trigger> d_peaks[2];
};

} // namespace gr::otfsftn::kernel
