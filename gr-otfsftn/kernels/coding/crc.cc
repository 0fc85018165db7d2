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

template <int Width, uint32_t Polynomial>
uint32_t forward_crc(const uint8_t* bytes, size_t n, uint32_t preset)
{
    static constexpr auto table = forward_table(Polynomial << (32 - Width));
    uint32_t value = preset << (32 - Width);
    for (size_t i = 0; i < n; ++i)
        value = (value << 8) ^ table[(value >> 24) ^ bytes[i]];
    return value >> (32 - Width);
}

} // namespace

uint16_t crc16(const uint8_t* bytes, size_t n) { return forward_crc<16, 0x1021>(bytes, n, 0xFFFF); }

uint32_t crc24b(const uint8_t* bytes, size_t n) { return forward_crc<24, 0x800063>(bytes, n, 0); }

uint32_t crc32(const uint8_t* bytes, size_t n) { return crc32_z(0, bytes, n); }

} // namespace gr::otfsftn::kernel
