// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/acknowledgement.h"

#include "kernels/air/bit_fields.h"

namespace gr::otfsftn::kernel
{
namespace
{

constexpr uint16_t mark = 0x4f41; // "OA"

} // namespace

size_t acknowledgement::share_bits() const
{
    size_t total = 0;
    for (const auto& wanted : shares)
        total += wanted.bits.bits;
    return total;
}

std::vector<acknowledgement::share> acknowledgement::scaled_to(size_t bits) const
{
    auto scaled = shares;
    const uint64_t total = share_bits();
    uint64_t asked = 0, given = 0;
    for (auto& part : scaled) {
        asked += part.bits.bits;
        part.bits.bits = asked * bits / total - given;
        given += part.bits.bits;
    }
    return scaled;
}

std::vector<uint8_t> acknowledgement::pack() const
{
    field_writer fields("an acknowledgement");
    fields.put(mark, 16);
    fields.put(version, 8);
    fields.put(sender, 8);
    fields.put(epoch, 16);
    fields.put(session, 32);
    fields.put(counter, 32);
    fields.put(base, 16);
    fields.put(lost, 32);
    fields.put(missing.size(), 8);
    fields.put(shares.size(), 8);
    for (const auto& [sequence, count] : missing) {
        fields.put(sequence, 16);
        fields.put(count, 16);
    }
    for (const auto& [sequence, bits] : shares) {
        fields.put(sequence, 16);
        fields.put(bits.start, 16);
        fields.put(bits.bits, 24);
    }
    return fields.seal();
}

acknowledgement acknowledgement::parse(const uint8_t* bytes, size_t n)
{
    auto fields = field_reader::open("the acknowledgement", mark, bytes, n);
    fields.require(fields.take(8) == version, "is of another version");
    acknowledgement message;
    message.sender = fields.take(8);
    message.epoch = fields.take(16);
    message.session = fields.take(32);
    message.counter = fields.take(32);
    message.base = fields.take(16);
    message.lost = fields.take(32);
    message.missing.resize(fields.take(8));
    message.shares.resize(fields.take(8));
    for (auto& [sequence, count] : message.missing) {
        sequence = fields.take(16);
        count = fields.take(16);
    }
    for (auto& [sequence, bits] : message.shares) {
        sequence = fields.take(16);
        bits = {fields.take(16), fields.take(24)};
        fields.require(bits.bits > 0, "asks for a share of no bits");
    }
    fields.finish();
    return message;
}

bool acknowledgement::is_marked(const std::vector<uint8_t>& message)
{
    return message.size() >= 2 && (message[0] << 8 | message[1]) == mark;
}

} // namespace gr::otfsftn::kernel
