// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mapping/information.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::otfsftn::kernel
{

double information_of(const float* llr, size_t n)
{
    constexpr int steps_per_unit = 8, steps = 10 * steps_per_unit;
    static const auto table = [] {
        std::array<float, steps + 1> values;
        for (int i = 0; i <= steps; ++i) {
            const double wrong = 1 / (1 + std::exp((i + 0.5) / steps_per_unit));
            values[i] = 1 + wrong * std::log2(wrong) + (1 - wrong) * std::log2(1 - wrong);
        }
        return values;
    }();
    constexpr size_t run = 256;
    double sum = 0;
    for (size_t first = 0; first < n; first += run) {
        const size_t count = std::min(run, n - first);
        int places[run];
        for (size_t i = 0; i < count; ++i)
            places[i] = std::min<float>(steps, std::abs(llr[first + i]) * steps_per_unit);
        float parts[4] = {};
        for (size_t i = 0; i < count; ++i)
            parts[i % 4] += table[places[i]];
        sum += parts[0] + parts[1] + parts[2] + parts[3];
    }
    return sum;
}

} // namespace gr::otfsftn::kernel
