// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/ldpc/graph.h"

#include "kernels/ldpc/base_graphs.h"

#include <algorithm>
#include <iterator>

namespace gr::otfsftn::kernel::ldpc
{
namespace
{

/// Each set of lifting sizes is one of these times the powers of two (table 5.3.2-1).
constexpr size_t set_bases[] = {2, 3, 5, 7, 9, 11, 13, 15};

size_t set_index(size_t lifting)
{
    while (lifting % 2 == 0)
        lifting /= 2;
    return lifting / 2;
}

} // namespace

size_t lifting_size(size_t info_bits, int base_graph)
{
    const size_t columns = base_graph == 1   ? 22
                           : info_bits > 640 ? 10
                           : info_bits > 560 ? 9
                           : info_bits > 192 ? 8
                                             : 6;
    size_t smallest = max_lifting;
    for (size_t lifting : set_bases) {
        while (lifting * columns < info_bits)
            lifting *= 2;
        smallest = std::min(smallest, lifting);
    }
    return smallest;
}

graph::graph(size_t info_bits, size_t coded_bits, int base_graph)
    : info_bits(info_bits), coded_bits(coded_bits), base_graph(base_graph),
      lifting(lifting_size(info_bits, base_graph)),
      info_columns(round_up(info_bits, lifting) / lifting)
{
    const bool first = base_graph == 1;
    const auto* entry = first ? std::begin(base_graph_1) : std::begin(base_graph_2);
    const auto* const end = first ? std::end(base_graph_1) : std::end(base_graph_2);
    const size_t first_parity = first ? 22 : 10;
    const size_t parity_bits = coded_bits - info_bits + punctured_columns * lifting;
    rows.resize(
        std::clamp<size_t>(round_up(parity_bits, lifting) / lifting, core_rows, end[-1].row + 1));

    const size_t set = set_index(lifting);
    for (; entry != end && entry->row < rows.size(); ++entry) {
        size_t column = entry->column;
        if (column >= first_parity)
            column -= first_parity - info_columns;
        else if (column >= info_columns)
            continue;
        rows[entry->row].reserve(max_row_degree);
        rows[entry->row].push_back({uint16_t(column), uint16_t(entry->shifts[set] % lifting)});
    }
}

} // namespace gr::otfsftn::kernel::ldpc
