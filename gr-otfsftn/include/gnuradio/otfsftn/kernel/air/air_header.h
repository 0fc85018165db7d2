// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/frame_codec.h>
#include <gnuradio/otfsftn/kernel/air/air_format.h>
#include <gnuradio/otfsftn/kernel/air/burst_control.h>

#include <array>
#include <optional>
#include <vector>

namespace gr::otfsftn::kernel
{

constexpr int first_air_version = 1, latest_air_version = 3;
constexpr int air_version = first_air_version; ///< its name up to version 0.2.0
constexpr size_t max_pdu_bytes = 16 << 20;
/// A message that takes more than one frame ends with its CRC-32, lowest byte first.
constexpr size_t message_crc_bytes = 4;

/// The code rates that a header or a plan request of version 1 can name, by index.
constexpr std::array<code_rate, 8> air_code_rates{
    {{1, 4}, {1, 3}, {2, 5}, {1, 2}, {2, 3}, {3, 4}, {5, 6}, {8, 9}}};

/// Those of version 2, which start with the same eight.
constexpr std::array<code_rate, 32> fine_code_rates{
    {{1, 4},  {1, 3},  {2, 5}, {1, 2},  {2, 3},   {3, 4},   {5, 6},   {8, 9},
     {2, 7},  {3, 10}, {3, 8}, {3, 7},  {4, 9},   {7, 15},  {8, 15},  {5, 9},
     {7, 12}, {3, 5},  {5, 8}, {9, 14}, {11, 16}, {7, 10},  {8, 11},  {7, 9},
     {4, 5},  {9, 11}, {6, 7}, {7, 8},  {9, 10},  {11, 12}, {12, 13}, {14, 15}}};

enum class air_content {
    pdu,          ///< a PDU, or a fragment of one
    announcement, ///< a plan request, for the far receiver to follow
    control,      ///< no frames at all
    moved         ///< the bits of frames that were first sent under another plan
};

/// What a burst says about itself, as it applies to one of its frames.
struct air_header {
    ///@{
    /// The bytes of a packed header of version 1, and of the later ones.
    static constexpr size_t size = 9, long_size = 16;
    ///@}
    ///@{
    /// The largest value of the field.
    static constexpr int max_plan_id = 4095, max_sender = 255, max_epoch = 4095;
    ///@}
    static constexpr int answer_period = 1024;         ///< `answers` counts modulo this
    using bytes = std::array<uint8_t, size>;           ///< version 1, packed
    using long_bytes = std::array<uint8_t, long_size>; ///< version 2, packed

    int version = first_air_version;        ///< of the air format
    air_content content = air_content::pdu; ///< what the payload is
    bool first = true;                      ///< the payload starts its message
    bool last = true;                       ///< the payload ends it
    int bits_per_symbol = 2;                ///< the most on any symbol
    int rate_index = 5;                     ///< into fine_code_rates
    int plan_id = 0;                        ///< 0 is open loop
    uint16_t sequence = 0;                  ///< the frame's number, which wraps
    uint16_t length = 0;                    ///< payload bytes in use

    // Version 2 adds these. It sends first, last and length with each payload instead.
    int frames = 1;      ///< in the burst
    int repairs = 0;     ///< of those, the first so many carry more bits of frames that failed
    int index = 0;       ///< of this frame in the burst
    int slot = 0;        ///< as in air_layout
    bool spares = false; ///< as in air_layout
    int sender = 0;      ///< the number that the transmitter was given
    int epoch = 0;       ///< differs each time a retransmitting sender starts; 0 for any other
    int lag = 0;         ///< the sequence less that of the oldest frame that the sender still keeps
    int answers = 0;     ///< the counter of the last acknowledgement that the sender has served
    int redundancy = 0;  ///< the code's redundancy version
    bool more = false;   ///< another burst is expected to follow at once

    // Version 3 adds these.
    std::optional<int> destination = {}; ///< the receiver's address, or nothing for all
    int antennas = 1;                    ///< that send it. A receiver reads only bursts from one
    int moved =
        0; ///< frames from `sequence` on whose bits it carries. All its own are then repairs
    bool packed = false; ///< the payload holds several pieces, each behind its length. Sent with it
    int control_blocks = 0; ///< that follow the last frame
    /// What they hold. Null if there are none, or they did not decode.
    std::shared_ptr<const burst_control> control = nullptr;

    /// The frames on the air. A burst of control alone has none, and `frames` is then 1.
    int sent_frames() const { return content == air_content::control ? 0 : frames; }
    /// Whether a receiver with this address, if it has one, takes the burst. It does not take its
    /// own.
    bool is_for(std::optional<int> address) const
    {
        return !address ||
               (destination.value_or(*address) == *address && (sender != *address || !sender));
    }

    /// The layout of the burst.
    air_layout layout() const { return {version, slot, spares}; }
    /// Whether this frame carries more bits of frames that failed.
    bool is_repair() const { return index < repairs; }
    /// Whether this is the burst's last frame.
    bool ends_burst() const { return index + 1 == frames; }
    /// The header of another frame of the same burst. Repair frames use no sequence number.
    air_header of_frame(int other_index) const;

    /// As version 1 sends it, with its CRC.
    bytes pack() const;
    /// As versions 2 and 3 send it, with its CRC.
    long_bytes pack_long() const;

    /// Nothing if the CRC fails or a field is out of range. Of another version, only that is read.
    static std::optional<air_header> parse(const bytes& packed);
    /// The same for versions 2 and 3.
    static std::optional<air_header> parse_long(const long_bytes& packed);

    /// Adds this frame's own sequence to its payload, or takes it off. Equal payloads would
    /// otherwise give equal frames, whose peaks, means and failures would all repeat.
    void whiten(std::vector<uint8_t>& payload) const;

    /// The frame's whole payload for these `length` bytes: padded to its capacity, and whitened.
    void fill(const uint8_t* used, size_t capacity, std::vector<uint8_t>& payload) const;

    /// What the CRC of a payload of this capacity is XORed with.
    uint32_t crc_mask(size_t capacity) const;

    /// Whether a whole payload whose CRC holds under this mask is this frame's. If so, this takes
    /// the fields that came with it.
    bool accept(uint32_t mask, const std::vector<uint8_t>& payload);
};

} // namespace gr::otfsftn::kernel
