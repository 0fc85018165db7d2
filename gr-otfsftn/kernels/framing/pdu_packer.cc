// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/framing/pdu_packer.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

/// A split costs a CRC, a length and the risk of a second frame. So less room than this many bytes,
/// or than this share of a frame, stays empty.
constexpr size_t least_split_bytes = 16, least_split_share = 32;

size_t length_bytes(size_t size) { return size < 128 ? 1 : 1 + length_bytes(size >> 7); }

/// The length is LEB128.
void append(const uint8_t* bytes, size_t size, std::vector<uint8_t>& packed)
{
    size_t length = size;
    for (; length >= 128; length >>= 7)
        packed.push_back(length | 128);
    packed.push_back(length);
    packed.insert(packed.end(), bytes, bytes + size);
}

} // namespace

std::vector<uint8_t> pack_pdus(const piece& opening, size_t capacity, pdu_splitter& splitter,
                               const std::function<bool()>& more, air_header& header)
{
    std::vector<uint8_t> packed;
    append(opening.bytes, opening.size, packed);
    while (header.last && packed.size() + 1 < capacity && more()) {
        const size_t left = capacity - packed.size(), room = left - length_bytes(left);
        // A PDU that was cut to a frame's size gets a frame, or all after it would be split too.
        const bool is_worth_splitting =
            splitter.size() != capacity &&
            room >= std::max(least_split_bytes, capacity / least_split_share);
        if (splitter.size() > room && !is_worth_splitting)
            break;
        const auto part = splitter.next(room);
        append(part.bytes, part.size, packed);
        header.last = part.last;
        header.packed = true;
    }
    if (!header.packed)
        packed.erase(packed.begin(), packed.end() - opening.size);
    return packed;
}

std::vector<piece> pieces_of(const air_header& header, const std::vector<uint8_t>& used)
{
    if (!header.packed)
        return {{header.first, header.last, used.data(), used.size()}};
    std::vector<piece> pieces;
    for (size_t next = 0; next < used.size(); next += pieces.back().size) {
        size_t size = 0;
        for (int shift = 0, goes_on = 1; goes_on; shift += 7) {
            if (next == used.size() || shift > 14)
                return {};
            size |= (used[next] & 127) << shift;
            goes_on = used[next++] >> 7;
        }
        if (size > used.size() - next)
            return {};
        pieces.push_back({!pieces.empty() || header.first, next + size < used.size() || header.last,
                          used.data() + next, size});
    }
    return pieces;
}

} // namespace gr::otfsftn::kernel
