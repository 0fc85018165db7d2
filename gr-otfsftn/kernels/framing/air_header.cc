// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/framing/air_header.h>

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <stdexcept>

namespace gr::otfsftn::kernel
{

air_header::bytes air_header::pack() const
{
    if (version >> 3 || rate_index >> 3 || plan_id >> 12 || bits_per_symbol % 2 ||
        bits_per_symbol < 2 || bits_per_symbol > 8)
        throw std::invalid_argument("a header field is out of range");

    uint64_t word = 0;
    const auto put = [&](unsigned value, int width) { word = word << width | value; };
    put(version, 3);
    put(static_cast<unsigned>(content), 2);
    put(first, 1);
    put(last, 1);
    put(bits_per_symbol / 2 - 1, 2);
    put(rate_index, 3);
    put(plan_id, 12);
    put(sequence, 16);
    put(length, 16);

    bytes packed;
    for (int i = 0; i < 7; ++i)
        packed[i] = word >> (48 - 8 * i) & 0xff;
    const unsigned check = crc16(packed.data(), 7);
    packed[7] = check >> 8;
    packed[8] = check & 0xff;
    return packed;
}

void air_header::whiten(std::vector<uint8_t>& payload) const
{
    uint32_t state = sequence;
    for (auto& byte : payload) {
        state = 1664525 * state + 1013904223;
        byte ^= state >> 24;
    }
}

void air_header::fill(const uint8_t* used, size_t capacity, std::vector<uint8_t>& payload) const
{
    if (length > capacity)
        throw std::invalid_argument("the payload has " + std::to_string(length) +
                                    " bytes, and the frame holds " + std::to_string(capacity));
    payload.assign(used, used + length);
    payload.resize(capacity);
    whiten(payload);
}

std::optional<air_header> air_header::parse(const bytes& packed)
{
    if (crc16(packed.data(), 7) != (packed[7] << 8 | packed[8]))
        return std::nullopt;

    uint64_t word = 0;
    for (int i = 0; i < 7; ++i)
        word = word << 8 | packed[i];
    int left = 56;
    const auto take = [&](int width) {
        left -= width;
        return static_cast<int>(word >> left & ((1u << width) - 1));
    };

    air_header header;
    header.version = take(3);
    // No format is version 0, so this is a chance match of the CRC and no newer sender.
    if (header.version == 0)
        return std::nullopt;
    if (header.version != air_version)
        return header;
    const int content = take(2);
    if (content > static_cast<int>(air_content::announcement))
        return std::nullopt;
    header.content = static_cast<air_content>(content);
    header.first = take(1);
    header.last = take(1);
    header.bits_per_symbol = 2 * take(2) + 2;
    header.rate_index = take(3);
    header.plan_id = take(12);
    header.sequence = take(16);
    header.length = take(16);
    return header;
}

} // namespace gr::otfsftn::kernel
