// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/air/burst_control.h>

#include "kernels/air/bit_fields.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int sizes[] = {0, 1, 2,  3,  4,  5,  6,  7,
                         8, 9, 10, 11, 12, 16, 22, burst_control::max_blocks};
/// A feedback message starts with this letter and one that names its kind, and ends in a CRC-32.
constexpr uint8_t mark_letter = 'O';
constexpr size_t mark_bytes = 2, check_bytes = 4;
/// The other kinds are the capital letters.
enum item_kind { end_of_items, time_item, moved_item };
constexpr size_t item_bytes = 2, time_bytes = 6, moved_bytes = 4, control_crc_bytes = 2;

bool is_capital(int kind) { return kind >= 'A' && kind <= 'Z'; }

} // namespace

int burst_control::size_index(int blocks)
{
    return std::lower_bound(std::begin(sizes), std::end(sizes), blocks) - sizes;
}
int burst_control::blocks_at(int size_index) { return sizes[size_index]; }

void burst_control::require_message(const std::vector<uint8_t>& message)
{
    const int kind = message.size() >= mark_bytes && is_capital(message[1]) ? message[1] : 'A';
    field_reader::open("a control message", mark_letter << 8 | kind, message.data(), message.size())
        .require(message.size() <= max_message_bytes, "is above the limit of 482 bytes");
}

int burst_control::blocks() const
{
    size_t bytes = (time ? item_bytes + time_bytes : 0) +
                   (moved.empty() ? 0 : item_bytes + moved_bytes * moved.size());
    for (const auto& message : messages)
        bytes += item_bytes + message.size() - mark_bytes - check_bytes;
    const int needed = bytes ? (bytes + control_crc_bytes + block_bytes - 1) / block_bytes : 0;
    return needed > max_blocks ? needed : blocks_at(size_index(needed));
}

std::vector<uint8_t> burst_control::pack() const
{
    field_writer fields("a control");
    const auto begin_item = [&](int kind, size_t bytes) {
        fields.put(kind, 7);
        fields.put(bytes, 9);
    };
    if (time) {
        begin_item(time_item, time_bytes);
        fields.put_time(*time);
    }
    if (!moved.empty())
        begin_item(moved_item, moved_bytes * moved.size());
    for (const auto& code : moved) {
        fields.put(code.rate_index, 8);
        fields.put(code.coded_bits, 24);
    }
    for (const auto& message : messages) {
        require_message(message);
        begin_item(message[1], message.size() - mark_bytes - check_bytes);
        std::for_each(message.begin() + mark_bytes, message.end() - check_bytes,
                      [&](uint8_t byte) { fields.put(byte, 8); });
    }
    if (fields.bytes().empty())
        return {};
    while (fields.bytes().size() + control_crc_bytes < blocks() * block_bytes)
        fields.put(0, 8);
    fields.put(crc16(fields.bytes().data(), fields.bytes().size()), 16);
    return fields.bytes();
}

std::optional<burst_control> burst_control::parse(const std::vector<uint8_t>& bytes)
{
    if (bytes.size() < block_bytes || crc16(bytes.data(), bytes.size()) != 0)
        return std::nullopt;
    burst_control control;
    const uint8_t *next = bytes.data(), *end = next + bytes.size() - control_crc_bytes;
    while (end - next >= ptrdiff_t(item_bytes) && next[0] >> 1 != end_of_items) {
        const int kind = next[0] >> 1;
        const size_t size = (next[0] & 1) << 8 | next[1];
        if (size > end - next - item_bytes)
            return std::nullopt;
        field_reader fields("a control", next + item_bytes, size);
        next += item_bytes + size;
        if (kind == time_item && size >= time_bytes) {
            control.time = fields.take_time();
        } else if (kind == moved_item && size >= moved_bytes) {
            control.moved.resize(size / moved_bytes);
            for (auto& code : control.moved) {
                code.rate_index = fields.take(8);
                code.coded_bits = fields.take(24);
            }
        } else if (is_capital(kind) && size > 0) {
            field_writer message("a control");
            message.put(mark_letter << 8 | kind, 16);
            for (size_t i = 0; i < size; ++i)
                message.put(fields.take(8), 8);
            control.messages.push_back(message.seal());
        }
    }
    return control;
}

} // namespace gr::otfsftn::kernel
