// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include "kernels/mapping/constellation.h"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{
namespace
{

bool is_invalid(uint8_t bits) { return (bits & 1) | (bits > 2 * qam::max_axis_bits); }

/// Maps n symbols of 2 * AxisBits bits.
template <int AxisBits>
void map_run(const uint8_t* bits, size_t n, cfloat* out)
{
    constexpr int count = 2 * AxisBits;
    static constexpr auto points = [] {
        std::array<std::array<float, 2>, 1 << count> table{};
        for (unsigned label = 0; label < table.size(); ++label)
            for (int part = 0; part < 2; ++part) {
                unsigned axis = 0;
                for (int k = 0; k < AxisBits; ++k)
                    axis |= (label >> (2 * k + part) & 1) << k;
                table[label][part] = qam::level(AxisBits, axis);
            }
        return table;
    }();
    for (size_t i = 0; i < n; ++i, bits += count) {
        uint64_t word = 0;
        for (int k = 0; k < count; ++k)
            word |= uint64_t{bits[k]} << 8 * k;
        // The product moves bit 8k to bit 56 + k, without carries.
        const auto& point = points[(word & 0x0101010101010101) * 0x0102040810204080 >> 56];
        out[i] = {point[0], point[1]};
    }
}

} // namespace

size_t qam_bit_count(const uint8_t* bits_per_symbol, size_t n)
{
    // Narrow sums fill the vector units, and hold a run of valid orders.
    constexpr size_t run = 4096;
    size_t total = 0;
    uint8_t odd = 0, most = 0;
    for (size_t first = 0; first < n; first += run) {
        uint16_t sum = 0;
        for (size_t i = first; i < std::min(first + run, n); ++i) {
            sum += bits_per_symbol[i];
            odd |= bits_per_symbol[i];
            most = std::max(most, bits_per_symbol[i]);
        }
        total += sum;
    }
    if (is_invalid(odd & 1) || is_invalid(most))
        throw std::invalid_argument(
            "bits per symbol must be 0, 2, 4, 6 or 8, not " +
            std::to_string(*std::find_if(bits_per_symbol, bits_per_symbol + n, is_invalid)));
    return total;
}

void qam_map(const uint8_t* bits, const uint8_t* bits_per_symbol, size_t n, cfloat* out)
{
    constexpr std::array mappers{map_run<0>, map_run<1>, map_run<2>, map_run<3>, map_run<4>};
    qam_bit_count(bits_per_symbol, n);
    qam::for_each_run(bits_per_symbol, n, [&](size_t first, size_t end, int order) {
        mappers[order / 2](bits, end - first, out + first);
        bits += (end - first) * order;
    });
}

} // namespace gr::otfsftn::kernel
