// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/air/air_header.h>

#include "kernels/air/rules.h"
#include "kernels/air/bit_fields.h"
#include "kernels/air/preamble.h"

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <algorithm>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// Ends the bytes in use of a version 2 payload that they do not fill.
constexpr uint8_t end_mark = 0x80;
/// What travels in a CRC's mask.
constexpr uint32_t padded_flag = 1, last_flag = 2, first_flag = 4, packed_flag = 8;

/// What flags add to a mask. Nothing else checks them, so any two sets differ in 15 bits or more.
constexpr uint32_t flag_word(uint32_t flags)
{
    return (flags & padded_flag ? 0x9b366cd9 : 0) ^ (flags & last_flag ? 0xad5ab56a : 0) ^
           (flags & first_flag ? 0x4e9d3a74 : 0) ^ (flags & packed_flag ? 0xffbc4100 : 0);
}

uint32_t mask_without_flags(const air_header& header)
{
    return uint32_t{header.sequence} << 16 | (header.epoch ^ header.sender) << 4 |
           static_cast<uint32_t>(header.content) << 3;
}

field_writer start_packing(const air_header& header)
{
    if (header.bits_per_symbol % 2 || header.bits_per_symbol < 2 || header.bits_per_symbol > 8)
        throw std::invalid_argument("a header field is out of range");
    field_writer fields("a header");
    fields.put(header.version, 3);
    fields.put(static_cast<unsigned>(header.content), 2);
    return fields;
}

template <typename Bytes>
Bytes finish_packing(field_writer& fields)
{
    Bytes packed;
    fields.put(crc16(fields.bytes().data(), packed.size() - 2), 16);
    std::copy_n(fields.bytes().begin(), packed.size(), packed.begin());
    return packed;
}

/// Checks the CRC and reads what all versions share. read_rest(fields, header) judges the rest.
template <typename Bytes, typename ReadRest>
std::optional<air_header> unpack(const Bytes& packed, int version, ReadRest read_rest)
{
    const size_t n = packed.size() - 2;
    if (crc16(packed.data(), n) != (packed[n] << 8 | packed[n + 1]))
        return std::nullopt;
    field_reader fields("a header", packed.data(), n);
    air_header header;
    header.version = fields.take(3);
    // No format is version 0, so this is a chance match of the CRC and no newer sender.
    if (header.version == 0)
        return std::nullopt;
    if (!is_readable(header, version))
        return header;
    const int content = fields.take(2);
    if (content > static_cast<int>(rules::has_control[header.version] ? air_content::moved
                                                                      : air_content::announcement))
        return std::nullopt;
    header.content = static_cast<air_content>(content);
    return read_rest(fields, header) ? std::optional(header) : std::nullopt;
}

} // namespace

air_header air_header::of_frame(int other_index) const
{
    air_header other = *this;
    const int step = std::max(other_index - repairs, 0) - std::max(index - repairs, 0);
    other.index = other_index;
    other.sequence += step;
    other.lag += epoch ? step : 0;
    return other;
}

air_header::bytes air_header::pack() const
{
    auto fields = start_packing(*this);
    fields.put(first, 1);
    fields.put(last, 1);
    fields.put(bits_per_symbol / 2 - 1, 2);
    fields.put(rate_index, 3);
    fields.put(plan_id, 12);
    fields.put(sequence, 16);
    fields.put(length, 16);
    return finish_packing<bytes>(fields);
}

std::optional<air_header> air_header::parse(const bytes& packed)
{
    return unpack(packed, 1, [](field_reader& fields, air_header& header) {
        header.first = fields.take(1);
        header.last = fields.take(1);
        header.bits_per_symbol = 2 * fields.take(2) + 2;
        header.rate_index = fields.take(3);
        header.plan_id = fields.take(12);
        header.sequence = fields.take(16);
        header.length = fields.take(16);
        return true;
    });
}

air_header::long_bytes air_header::pack_long() const
{
    const auto opening = of_frame(0);
    auto fields = start_packing(*this);
    fields.put(bits_per_symbol / 2 - 1, rules::modulation_bits[version]);
    fields.put(rate_index, 5);
    fields.put(plan_id, 12);
    fields.put(slot / air_layout::slot_unit - 1, 6);
    fields.put(spares, 1);
    fields.put(sender, 8);
    fields.put(opening.sequence, 16);
    fields.put(frames - 1, 5);
    fields.put(moved ? moved - 1 : repairs, rules::repairs_bits[version]);
    fields.put(epoch, 12);
    fields.put(opening.lag, rules::lag_bits[version]);
    fields.put(answers, 10);
    fields.put(redundancy, 2);
    fields.put(more, 1);
    if (rules::has_addresses[version]) {
        fields.put(destination.value_or(sender), 8);
        fields.put(burst_control::size_index(control_blocks), 4);
        fields.put(antennas - 1, 1);
    } else {
        fields.put(0, 10);
    }
    return finish_packing<long_bytes>(fields);
}

std::optional<air_header> air_header::parse_long(const long_bytes& packed)
{
    return unpack(packed, 2, [](field_reader& fields, air_header& header) {
        header.bits_per_symbol = 2 * fields.take(rules::modulation_bits[header.version]) + 2;
        header.rate_index = fields.take(5);
        header.plan_id = fields.take(12);
        header.slot = (fields.take(6) + 1) * air_layout::slot_unit;
        header.spares = fields.take(1);
        header.sender = fields.take(8);
        header.sequence = fields.take(16);
        header.frames = fields.take(5) + 1;
        header.repairs = fields.take(rules::repairs_bits[header.version]);
        header.epoch = fields.take(12);
        header.lag = fields.take(rules::lag_bits[header.version]);
        header.answers = fields.take(10);
        header.redundancy = fields.take(2);
        header.more = fields.take(1);
        if (rules::has_addresses[header.version]) {
            if (const int destination = fields.take(8); destination != header.sender)
                header.destination = destination;
            header.control_blocks = burst_control::blocks_at(fields.take(4));
            header.antennas = fields.take(1) + 1;
        }
        if (header.content == air_content::moved)
            header.moved = std::exchange(header.repairs, header.frames) + 1;
        if (header.content == air_content::control && (header.frames > 1 || header.epoch))
            return false;
        return header.bits_per_symbol <= 8 && header.repairs <= header.frames &&
               (header.epoch || !header.repairs);
    });
}

void air_header::whiten(std::vector<uint8_t>& payload) const
{
    // Each of so many generators takes every 16th byte, so that none waits for another.
    constexpr size_t lanes = 16;
    uint32_t states[lanes], state = sequence + (sender << 16), factor = 1, addend = 0;
    for (auto& own : states) {
        own = state = next_random(state);
        addend = next_random(addend);
        factor = next_random(factor) - next_random(0);
    }
    uint8_t* bytes = payload.data();
    for (size_t left = payload.size(), count; left > 0; left -= count, bytes += count) {
        count = std::min(left, lanes);
        for (size_t i = 0; i < count; ++i)
            bytes[i] ^= states[i] >> 24;
        for (auto& own : states)
            own = own * factor + addend;
    }
}

void air_header::fill(const uint8_t* used, size_t capacity, std::vector<uint8_t>& payload) const
{
    if (length > capacity)
        throw std::invalid_argument("the payload has " + std::to_string(length) +
                                    " bytes, and the frame holds " + std::to_string(capacity));
    payload.assign(used, used + length);
    payload.resize(capacity);
    if (rules::frames_carry_flags[version] && length < capacity)
        payload[length] = end_mark;
    whiten(payload);
}

uint32_t air_header::crc_mask(size_t capacity) const
{
    if (!rules::frames_carry_flags[version])
        return 0;
    return mask_without_flags(*this) ^
           flag_word(first * first_flag | last * last_flag | (length < capacity) * padded_flag |
                     packed * packed_flag);
}

bool air_header::accept(uint32_t mask, const std::vector<uint8_t>& payload)
{
    if (!rules::frames_carry_flags[version])
        return mask == 0 && length <= payload.size();
    uint32_t flags = 0;
    while (mask != (mask_without_flags(*this) ^ flag_word(flags)))
        if (++flags == (rules::packs_pdus[version] ? 2 : 1) * packed_flag)
            return false;
    size_t used = payload.size();
    if (flags & padded_flag) {
        auto plain = payload;
        whiten(plain);
        const auto end = std::find_if(plain.rbegin(), plain.rend(), [](uint8_t b) { return b; });
        if (end == plain.rend() || *end != end_mark)
            return false;
        used = plain.rend() - end - 1;
    }
    first = flags & first_flag;
    last = flags & last_flag;
    packed = flags & packed_flag;
    length = used;
    return true;
}

} // namespace gr::otfsftn::kernel
