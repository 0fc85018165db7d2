// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/frame_codec.h>

#include <array>
#include <optional>
#include <vector>

namespace gr::otfsftn::kernel
{

constexpr int air_version = 1;
constexpr size_t max_pdu_bytes = 16 << 20;
/// A message that takes more than one burst ends with its CRC-32, lowest byte first.
constexpr size_t message_crc_bytes = 4;

/// The code rates that a header or a plan request can name, by index.
constexpr std::array<code_rate, 8> air_code_rates{
    {{1, 4}, {1, 3}, {2, 5}, {1, 2}, {2, 3}, {3, 4}, {5, 6}, {8, 9}}};

enum class air_content {
    pdu,         ///< a PDU, or a fragment of one
    announcement ///< a plan request, for the far receiver to follow
};

/// What a burst says about itself.
struct air_header {
    static constexpr size_t size = 9;
    static constexpr int max_plan_id = 4095;
    using bytes = std::array<uint8_t, size>;

    int version = air_version;
    air_content content = air_content::pdu;
    bool first = true; ///< the payload starts its message
    bool last = true;  ///< the payload ends it
    int bits_per_symbol = 2;
    int rate_index = 5;
    int plan_id = 0; ///< 0 is open loop
    uint16_t sequence = 0;
    uint16_t length = 0; ///< payload bytes in use

    bytes pack() const;

    /// Adds this burst's own sequence to its payload, or takes it off. Equal payloads would
    /// otherwise give equal bursts, whose peaks, means and failures would all repeat.
    void whiten(std::vector<uint8_t>& payload) const;

    /// The frame's whole payload for these `length` bytes: padded to its capacity, and whitened.
    void fill(const uint8_t* used, size_t capacity, std::vector<uint8_t>& payload) const;

    /// Nothing if the CRC fails or a field is out of range. Of another version, only that is read.
    static std::optional<air_header> parse(const bytes& packed);
};

} // namespace gr::otfsftn::kernel
