// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// Scrambles a payload and appends the CRC-32 of the scrambled bytes. In this order the all-zero
/// frame, which a decoder returns for silence, fails its check at every length.
class scrambler
{
public:
    static constexpr size_t crc_bytes = 4;                       ///< after the payload
    static constexpr size_t max_payload_bytes = size_t{1} << 20; ///< of one frame

    /// For payloads of exactly this size.
    explicit scrambler(size_t payload_bytes);

    /// Without the CRC.
    size_t payload_bytes() const { return d_sequence.size(); }
    /// With the CRC.
    size_t frame_bytes() const { return payload_bytes() + crc_bytes; }

    /// The CRC is XORed with the mask, which so travels at no cost.
    void wrap(const uint8_t* payload, uint8_t* frame, uint32_t mask = 0) const;

    /// Returns whether the CRC holds. payload is written either way.
    bool unwrap(const uint8_t* frame, uint8_t* payload) const { return !open(frame, payload); }
    /// Writes the payload, and returns the mask under which the CRC holds.
    uint32_t open(const uint8_t* frame, uint8_t* payload) const;

private:
    void scramble(const uint8_t* in, uint8_t* out) const;

    std::vector<uint8_t> d_sequence;
};

using framer = scrambler; ///< Its name in version 0.1.0.

} // namespace gr::otfsftn::kernel
