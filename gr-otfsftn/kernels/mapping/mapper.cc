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

/// Maps symbols for as long as they have 2 * AxisBits bits. Returns how many did.
template <int AxisBits>
size_t map_run(const uint8_t* bits, const uint8_t* bits_per_symbol, size_t n, cfloat* out)
{
    static constexpr auto levels = [] {
        std::array<float, 1 << AxisBits> table{};
        for (unsigned label = 0; label < table.size(); ++label)
            table[label] = qam::level(AxisBits, label);
        return table;
    }();
    size_t i = 0;
    for (; i < n && bits_per_symbol[i] == 2 * AxisBits; ++i, bits += 2 * AxisBits) {
        unsigned real = 0, imag = 0;
        for (int k = 0; k < AxisBits; ++k) {
            real |= (bits[2 * k] & 1) << k;
            imag |= (bits[2 * k + 1] & 1) << k;
        }
        out[i] = {levels[real], levels[imag]};
    }
    return i;
}

} // namespace

size_t qam_bit_count(const uint8_t* bits_per_symbol, size_t n)
{
    size_t total = 0;
    uint8_t invalid = 0;
    for (size_t i = 0; i < n; ++i) {
        total += bits_per_symbol[i];
        invalid |= is_invalid(bits_per_symbol[i]);
    }
    if (invalid)
        throw std::invalid_argument(
            "bits per symbol must be 0, 2, 4, 6 or 8, not " +
            std::to_string(*std::find_if(bits_per_symbol, bits_per_symbol + n, is_invalid)));
    return total;
}

void qam_map(const uint8_t* bits, const uint8_t* bits_per_symbol, size_t n, cfloat* out)
{
    constexpr std::array mappers{map_run<0>, map_run<1>, map_run<2>, map_run<3>, map_run<4>};
    qam_bit_count(bits_per_symbol, n);
    for (size_t i = 0; i < n;) {
        const size_t order = bits_per_symbol[i];
        const size_t run = mappers[order / 2](bits, bits_per_symbol + i, n - i, out + i);
        bits += run * order;
        i += run;
    }
}

} // namespace gr::otfsftn::kernel
