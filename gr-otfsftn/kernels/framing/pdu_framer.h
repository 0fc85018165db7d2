// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_header.h>

namespace gr::otfsftn::kernel
{

/// The part of a message that one frame carries.
struct piece {
    bool first, last;
    const uint8_t* bytes;
    size_t size;
};

/// Cuts a message into pieces. One that needs several gets its CRC-32 appended.
class pdu_splitter
{
public:
    bool idle() const { return !d_open; }
    /// Of the message in hand, before its first piece.
    size_t size() const { return d_bytes.size(); }
    /// The bytes that have yet to be given as pieces.
    size_t left() const { return d_open ? d_bytes.size() - d_sent : 0; }
    void load(std::vector<uint8_t> message);

    /// The next piece, of up to capacity bytes. It lasts until the next load().
    piece next(size_t capacity);

private:
    std::vector<uint8_t> d_bytes;
    size_t d_sent = 0;
    bool d_open = false;
};

/// Joins the pieces again. A message that lacks one, fails its CRC or outgrows the limit is lost.
class pdu_joiner
{
public:
    pdu_joiner() = default;
    explicit pdu_joiner(size_t most_bytes) : d_most_bytes(most_bytes) {}

    /// Gives up the message in hand, after a frame was lost.
    void abandon() { d_partial.reset(); }

    /// The message that this piece completes, if any. has_crc is for senders that append none.
    std::optional<std::vector<uint8_t>> add(const piece& next, bool has_crc = true);

private:
    size_t d_most_bytes = max_pdu_bytes;
    std::optional<std::vector<uint8_t>> d_partial;
};

/// Joins one sender's payloads, among which the parts of a PDU and an announcement may alternate.
class burst_joiner
{
public:
    /// Takes the header of each checked frame, and gives the joiner for that frame's pieces.
    pdu_joiner& joiner_for(const air_header& header);

private:
    /// An announcement is a plan request, and the longest of those has 69 kB.
    static constexpr size_t most_announcement_bytes = 128 << 10;

    pdu_joiner d_by_content[2]{pdu_joiner(), pdu_joiner(most_announcement_bytes)};
    std::optional<uint16_t> d_last_sequences[2]; ///< version 2 numbers its announcements apart
};

/// The three bytes before the piece in a frame that has no burst around it. The first holds the
/// version (2 bits), `first`, `last` and the frame number modulo 16. The others hold the size.
struct piece_header {
    static constexpr size_t bytes = 3;
    static constexpr unsigned sequence_period = 16;
    /// Version 1 has no CRC over a message. Version 2 has, and serves those of several pieces.
    static constexpr unsigned unchecked_version = 1, checked_version = 2;

    unsigned version;
    unsigned sequence;
    piece part;

    /// Fills a frame's payload.
    static void write(const piece& part, uint64_t frame_number, std::vector<uint8_t>& payload);
    /// Nothing for an unknown version, or for more bytes than the payload has.
    static std::optional<piece_header> read(const std::vector<uint8_t>& payload);
};

} // namespace gr::otfsftn::kernel
