// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include "kernels/mapping/constellation.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{
namespace
{

bool is_invalid(uint8_t bits) { return (bits & 1) | (bits > 2 * qam::max_axis_bits); }

/// For each number of bits on an axis, the point of each label.
constexpr auto points = [] {
    std::array<std::array<std::array<float, 2>, 256>, qam::max_axis_bits + 1> table{};
    for (int axis_bits = 1; axis_bits <= qam::max_axis_bits; ++axis_bits)
        for (unsigned label = 0; label < 256; ++label)
            for (int part = 0; part < 2; ++part) {
                unsigned axis = 0;
                for (int k = 0; k < axis_bits; ++k)
                    axis |= (label >> (2 * k + part) & 1) << k;
                table[axis_bits][label][part] = qam::level(axis_bits, axis);
            }
    return table;
}();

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
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    // Each symbol reads eight bits, so that its order takes no branch. The table ignores the rest.
    const uint8_t* const end = bits + qam_bit_count(bits_per_symbol, n);
    if (size_t(end - bits) == 2 * n && !std::memchr(bits_per_symbol, 0, n)) {
        // Each bit of QPSK is the sign of one part, which the vector units can do.
        auto* parts = reinterpret_cast<float*>(out);
        for (size_t i = 0; i < 2 * n; ++i)
            parts[i] = (1 - 2 * (bits[i] & 1)) * qam::level(1, 0);
        return;
    }
    for (size_t i = 0; i < n; bits += bits_per_symbol[i++]) {
        uint64_t word = 0;
        if (end - bits >= 8)
            std::memcpy(&word, bits, 8);
        else
            std::copy(bits, end, reinterpret_cast<uint8_t*>(&word));
        // The product moves bit 8k to bit 56 + k, without carries.
        const auto& point =
            points[bits_per_symbol[i] / 2][(word & 0x0101010101010101) * 0x0102040810204080 >> 56];
        out[i] = {point[0], point[1]};
    }
}

} // namespace gr::otfsftn::kernel
