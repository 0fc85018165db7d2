// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <stdexcept>
#include <string>
#include <vector>

/// Unsigned fields of up to 32 bits, the most significant bit first. A fault throws
/// std::invalid_argument, which names the message.
namespace gr::otfsftn::kernel
{

class field_writer
{
public:
    explicit field_writer(const char* name) : d_name(name) {}

    void put(uint64_t value, int width)
    {
        if (value >> width)
            throw std::invalid_argument(d_name + std::string(" field is out of range"));
        d_pending = d_pending << width | value;
        for (d_bits += width; d_bits >= 8; d_bits -= 8)
            d_bytes.push_back(d_pending >> (d_bits - 8));
    }
    /// A sender's time, which has 48 bits and wraps.
    void put_time(uint64_t symbols)
    {
        put(symbols >> 32 & 0xffff, 16);
        put(symbols & 0xffffffff, 32);
    }
    const std::vector<uint8_t>& bytes() const { return d_bytes; }

    /// Ends a feedback message with its CRC-32.
    std::vector<uint8_t> seal()
    {
        put(crc32(d_bytes.data(), d_bytes.size()), 32);
        return d_bytes;
    }

private:
    const char* d_name;
    std::vector<uint8_t> d_bytes;
    uint64_t d_pending = 0;
    int d_bits = 0;
};

class field_reader
{
public:
    field_reader(const char* name, const uint8_t* bytes, size_t n)
        : d_name(name), d_next(bytes), d_end(bytes + n)
    {
    }

    /// The fields of a feedback message between its mark and its CRC-32, once both are right.
    static field_reader open(const char* name, uint16_t mark, const uint8_t* bytes, size_t n)
    {
        field_reader fields(name, bytes, n);
        fields.require(n >= 7, "is cut short");
        fields.d_end -= 4;
        fields.require(fields.take(16) == mark, "does not start with its mark");
        fields.require(field_reader(name, fields.d_end, 4).take(32) == crc32(bytes, n - 4),
                       "fails its CRC");
        return fields;
    }

    uint32_t take(int width)
    {
        for (; d_bits < width; d_bits += 8) {
            require(d_next != d_end, "is cut short");
            d_pending = d_pending << 8 | *d_next++;
        }
        d_bits -= width;
        return d_pending >> d_bits & ((uint64_t{1} << width) - 1);
    }
    uint64_t take_time()
    {
        const uint64_t high = take(16);
        return high << 32 | take(32);
    }
    int16_t take_signed() { return static_cast<int16_t>(take(16)); }
    void finish() const { require(d_next == d_end, "has bytes left over"); }

    void require(bool condition, const char* fault) const
    {
        if (!condition)
            throw std::invalid_argument(d_name + std::string(" ") + fault);
    }

private:
    const char* d_name;
    const uint8_t *d_next, *d_end;
    uint64_t d_pending = 0;
    int d_bits = 0;
};

} // namespace gr::otfsftn::kernel
