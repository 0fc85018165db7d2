// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <algorithm>
#include <vector>

namespace gr::otfsftn::kernel::ldpc
{

constexpr size_t max_lifting = 384;
constexpr size_t max_columns = 68;
constexpr size_t max_row_degree = 19;
/// The first columns of a codeword are never sent.
constexpr size_t punctured_columns = 2;
/// The first rows share as many parity columns. Each later row adds a column of its own.
constexpr size_t core_rows = 4;

constexpr size_t round_up(size_t n, size_t unit) { return (n + unit - 1) / unit * unit; }

/// Check j of a row involves bit (j + shift) mod lifting of the column.
struct edge {
    uint16_t column, shift;
};

/// The part of a lifted parity-check matrix that a rate-matched codeword uses. Rows whose parity
/// bits are not sent, and columns of nothing but filler bits, are left out.
struct graph {
    graph(size_t info_bits, size_t coded_bits, int base_graph);

    size_t columns() const { return info_columns + rows.size(); }

    /// Calls visit(coded, position, length) for each run of coded bits that is contiguous in the
    /// codeword. At low rates the runs go round the codeword more than once.
    template <typename Visit>
    void for_each_run(Visit visit) const
    {
        const size_t runs[2][2] = {{punctured_columns * lifting, info_bits},
                                   {info_columns * lifting, columns() * lifting}};
        for (size_t coded = 0, i = 0; coded < coded_bits; i ^= 1) {
            const size_t length = std::min(runs[i][1] - runs[i][0], coded_bits - coded);
            visit(coded, runs[i][0], length);
            coded += length;
        }
    }

    size_t info_bits;
    size_t coded_bits;
    int base_graph;
    size_t lifting;
    size_t info_columns;
    std::vector<std::vector<edge>> rows; ///< Each in the order of its columns.
};

/// The smallest lifting size that holds info_bits (TS 38.212, 5.2.2).
size_t lifting_size(size_t info_bits, int base_graph);

} // namespace gr::otfsftn::kernel::ldpc
