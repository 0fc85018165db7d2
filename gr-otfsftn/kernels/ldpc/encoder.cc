// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/ldpc/encoder.h"

#include <algorithm>
#include <cstring>

namespace gr::otfsftn::kernel::ldpc
{
namespace
{

/// Sums are taken this many bits at a time, and may run past a column's end.
constexpr size_t chunk = 64;
static_assert(max_lifting % chunk == 0);

} // namespace

encoder::encoder(const graph& code)
    : d_code(code), d_codeword(code.columns() * code.lifting),
      d_doubled(2 * d_codeword.size() + chunk)
{
}

/// Adds to sum the row's terms in the first known_columns.
void encoder::sum_row(size_t row, size_t known_columns, uint8_t* sum) const
{
    const size_t z = d_code.lifting;
    for (size_t start = 0; start < z; start += chunk) {
        uint8_t part[chunk];
        std::memcpy(part, sum + start, chunk);
        for (const auto [column, shift] : d_code.rows[row]) {
            if (column >= known_columns)
                break;
            const uint8_t* term = &d_doubled[2 * z * column + shift + start];
            for (size_t i = 0; i < chunk; ++i)
                part[i] ^= term[i];
        }
        std::memcpy(sum + start, part, chunk);
    }
}

/// Sets the column so that, rotated by shift, it reads as bits.
void encoder::store_column(size_t column, const uint8_t* bits, size_t shift)
{
    const size_t z = d_code.lifting;
    uint8_t* doubled = &d_doubled[2 * z * column];
    std::rotate_copy(bits, bits + z - shift, bits + z, doubled);
    std::copy_n(doubled, z, doubled + z);
    std::copy_n(doubled, z, &d_codeword[z * column]);
}

/// The first parity column has three entries in the core rows, of which two cancel.
size_t encoder::first_parity_shift() const
{
    size_t shift = 0;
    for (size_t row = 0; row < core_rows; ++row)
        for (const auto edge : d_code.rows[row])
            if (edge.column == d_code.info_columns)
                shift ^= edge.shift;
    return shift;
}

void encoder::encode(const uint8_t* bits, uint8_t* coded)
{
    const size_t z = d_code.lifting, first_parity = d_code.info_columns;
    for (size_t column = 0; column < first_parity; ++column) {
        uint8_t padded[max_lifting];
        const uint8_t* start = bits + z * column;
        const size_t length = std::min(z, d_code.info_bits - z * column);
        std::transform(start, start + length, padded, [](uint8_t bit) { return bit & 1; });
        std::fill(padded + length, padded + z, 0);
        store_column(column, padded, 0);
    }

    // In the sum of the core rows, every parity column but the first cancels.
    uint8_t sum[max_lifting] = {};
    for (size_t row = 0; row < core_rows; ++row)
        sum_row(row, first_parity, sum);
    store_column(first_parity, sum, first_parity_shift());

    // Every other row but the last of the core then has one unknown column, its last, unshifted.
    for (size_t row = 0; row < d_code.rows.size(); ++row) {
        if (row == core_rows - 1)
            continue;
        const size_t unknown = d_code.rows[row].back().column;
        std::fill_n(sum, z, 0);
        sum_row(row, unknown, sum);
        store_column(unknown, sum, 0);
    }

    d_code.for_each_run([&](size_t offset, size_t position, size_t length) {
        std::copy_n(&d_codeword[position], length, coded + offset);
    });
}

} // namespace gr::otfsftn::kernel::ldpc
