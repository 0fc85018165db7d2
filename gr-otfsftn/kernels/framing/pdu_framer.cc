// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/framing/pdu_framer.h"

#include "kernels/air/rules.h"

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <algorithm>
#include <stdexcept>
#include <string>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// Sequence numbers alone could join the parts of two messages, as when a sender starts again.
bool remove_crc(std::vector<uint8_t>& message)
{
    if (message.size() < message_crc_bytes)
        return false;
    uint32_t sent = 0;
    for (size_t i = 0; i < message_crc_bytes; ++i, message.pop_back())
        sent = sent << 8 | message.back();
    return sent == crc32(message.data(), message.size());
}

} // namespace

void pdu_splitter::load(std::vector<uint8_t> message)
{
    if (!idle())
        throw std::logic_error("the last PDU has not been sent");
    if (message.size() > max_pdu_bytes)
        throw std::invalid_argument("a PDU of " + std::to_string(message.size()) +
                                    " bytes is above the limit of 16 MiB");
    d_bytes = std::move(message);
    d_sent = 0;
    d_open = true;
}

piece pdu_splitter::next(size_t capacity)
{
    if (d_sent == 0 && d_bytes.size() > capacity) {
        const uint32_t crc = crc32(d_bytes.data(), d_bytes.size());
        for (size_t i = 0; i < message_crc_bytes; ++i)
            d_bytes.push_back(crc >> 8 * i & 0xff);
    }
    const size_t size = std::min(d_bytes.size() - d_sent, capacity);
    const size_t start = std::exchange(d_sent, d_sent + size);
    d_open = d_sent < d_bytes.size();
    return {start == 0, !d_open, d_bytes.data() + start, size};
}

std::optional<std::vector<uint8_t>> pdu_joiner::add(const piece& next, bool has_crc)
{
    if (next.first)
        d_partial.emplace();
    if (!d_partial)
        return std::nullopt;
    const size_t size = d_partial->size() + next.size, limit = d_most_bytes + message_crc_bytes;
    if (size > limit) {
        abandon();
        return std::nullopt;
    }
    // A vector left to itself could take twice the limit.
    if (size > d_partial->capacity())
        d_partial->reserve(std::clamp(2 * d_partial->capacity(), size, limit));
    d_partial->insert(d_partial->end(), next.bytes, next.bytes + next.size);
    if (!next.last)
        return std::nullopt;
    auto message = std::exchange(d_partial, std::nullopt);
    if (has_crc && !next.first && !remove_crc(*message))
        message.reset();
    return message;
}

pdu_joiner& burst_joiner::joiner_for(const air_header& header)
{
    const int content = static_cast<int>(header.content);
    const bool is_apart = rules::numbers_announcements_apart[header.version];
    auto& last = d_last_sequences[is_apart ? content : 0];
    if (std::exchange(last, header.sequence) != static_cast<uint16_t>(header.sequence - 1))
        for (int other = 0; other < 2; ++other)
            if (!is_apart || other == content)
                d_by_content[other].abandon();
    return d_by_content[content];
}

void piece_header::write(const piece& part, uint64_t frame_number, std::vector<uint8_t>& payload)
{
    const unsigned version = part.first && part.last ? unchecked_version : checked_version;
    payload[0] = version << 6 | part.first << 5 | part.last << 4 | frame_number % sequence_period;
    payload[1] = part.size >> 8;
    payload[2] = part.size;
    std::fill(std::copy_n(part.bytes, part.size, payload.begin() + bytes), payload.end(), 0);
}

std::optional<piece_header> piece_header::read(const std::vector<uint8_t>& payload)
{
    if (payload.size() < bytes)
        return std::nullopt;
    const unsigned version = payload[0] >> 6;
    const size_t size = payload[1] << 8 | payload[2];
    if ((version != unchecked_version && version != checked_version) ||
        size > payload.size() - bytes)
        return std::nullopt;
    return piece_header{version,
                        payload[0] % sequence_period,
                        {bool(payload[0] & 32), bool(payload[0] & 16), &payload[0] + bytes, size}};
}

} // namespace gr::otfsftn::kernel
