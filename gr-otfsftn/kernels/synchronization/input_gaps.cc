// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/input_gaps.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{

uint64_t input_gaps::take(uint64_t sample)
{
    const auto due = d_expected.extract(sample);
    d_lost += due ? due.mapped() : 0;
    return due ? due.mapped() : 0;
}

void input_gaps::fill(int64_t first, int64_t count)
{
    if (d_filled.empty() || d_last_end < first)
        d_filled.emplace_back(first, first);
    d_filled.back().second = d_last_end = first + count;
}

void input_gaps::forget_before(int64_t position)
{
    for (; !d_filled.empty() && d_filled.front().second <= position; d_filled.pop_front())
        d_forgotten += d_filled.front().second - d_filled.front().first;
}

std::vector<symbol_range> input_gaps::within(int64_t first, int64_t count, int sps) const
{
    std::vector<symbol_range> gaps;
    for (const auto& [from, to] : d_filled)
        if (to > first && from < first + count)
            gaps.push_back({int(std::max<int64_t>(from - first, 0) / sps),
                            int((std::min(to - first, count) + sps - 1) / sps)});
    return gaps;
}

int64_t input_gaps::in_input(int64_t position) const
{
    int64_t filled = d_forgotten;
    for (const auto& [from, to] : d_filled)
        filled += std::clamp(position, from, to) - from;
    return position - filled;
}

} // namespace gr::otfsftn::kernel
