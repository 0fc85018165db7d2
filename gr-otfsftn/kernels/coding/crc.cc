// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <zlib.h>

#include <array>

namespace gr::otfsftn::kernel
{
namespace
{

using crc_table = std::array<uint32_t, 256>;

/// For a register that shifts left, held in the top bits of a word.
constexpr crc_table forward_table(uint32_t polynomial)
{
    crc_table table{};
    for (uint32_t byte = 0; byte < table.size(); ++byte) {
        uint32_t value = byte << 24;
        for (int bit = 0; bit < 8; ++bit)
            value = (value << 1) ^ (value >> 31 ? polynomial : 0);
        table[byte] = value;
    }
    return table;
}

/// Table k gives what a byte leaves after k more, so that four bytes need not wait for each other.
constexpr std::array<crc_table, 4> sliced_tables(uint32_t polynomial)
{
    std::array<crc_table, 4> tables{forward_table(polynomial)};
    for (size_t k = 1; k < tables.size(); ++k)
        for (size_t byte = 0; byte < 256; ++byte)
            tables[k][byte] = tables[k - 1][byte] << 8 ^ tables[0][tables[k - 1][byte] >> 24];
    return tables;
}

template <int Width, uint32_t Polynomial>
uint32_t forward_crc(const uint8_t* bytes, size_t n, uint32_t preset)
{
    static constexpr auto tables = sliced_tables(Polynomial << (32 - Width));
    uint32_t value = preset << (32 - Width);
    for (; n >= 4; n -= 4, bytes += 4)
        value = tables[3][uint8_t(value >> 24) ^ bytes[0]] ^
                tables[2][uint8_t(value >> 16) ^ bytes[1]] ^
                tables[1][uint8_t(value >> 8) ^ bytes[2]] ^ tables[0][uint8_t(value) ^ bytes[3]];
    for (; n > 0; --n)
        value = (value << 8) ^ tables[0][(value >> 24) ^ *bytes++];
    return value >> (32 - Width);
}

} // namespace

uint16_t crc16(const uint8_t* bytes, size_t n) { return forward_crc<16, 0x1021>(bytes, n, 0xFFFF); }

uint32_t crc24b(const uint8_t* bytes, size_t n) { return forward_crc<24, 0x800063>(bytes, n, 0); }

uint32_t crc32(const uint8_t* bytes, size_t n) { return crc32_z(0, bytes, n); }

} // namespace gr::otfsftn::kernel
