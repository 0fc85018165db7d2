// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/scrambler.h>

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include "kernels/numerics/require.h"

#include <algorithm>
#include <functional>

namespace gr::otfsftn::kernel
{
namespace
{

/// The Gold sequence of TS 38.211, 5.2.1, for c_init = 1, most significant bit first.
std::vector<uint8_t> gold_sequence(size_t bytes)
{
    constexpr size_t skipped = 1600 / 8;
    // Bit 30 - k of a register is x(n + k), so that a step makes eight bits at once.
    uint32_t x1 = 1 << 30, x2 = 1 << 30;
    std::vector<uint8_t> sequence(bytes);
    for (size_t i = 0; i < skipped + bytes; ++i) {
        if (i >= skipped)
            sequence[i - skipped] = (x1 ^ x2) >> 23;
        x1 = x1 << 8 | uint8_t(x1 >> 23 ^ x1 >> 20);
        x2 = x2 << 8 | uint8_t(x2 >> 23 ^ x2 >> 22 ^ x2 >> 21 ^ x2 >> 20);
    }
    return sequence;
}

} // namespace

scrambler::scrambler(size_t payload_bytes)
    : d_sequence(gold_sequence(require_range("payload_bytes", payload_bytes, 1, max_payload_bytes)))
{
}

void scrambler::scramble(const uint8_t* in, uint8_t* out) const
{
    std::transform(d_sequence.begin(), d_sequence.end(), in, out, std::bit_xor<uint8_t>());
}

void scrambler::wrap(const uint8_t* payload, uint8_t* frame, uint32_t mask) const
{
    scramble(payload, frame);
    const uint32_t crc = crc32(frame, payload_bytes()) ^ mask;
    for (size_t i = 0; i < crc_bytes; ++i)
        frame[payload_bytes() + i] = crc >> 8 * i;
}

uint32_t scrambler::open(const uint8_t* frame, uint8_t* payload) const
{
    uint32_t mask = crc32(frame, payload_bytes());
    for (size_t i = 0; i < crc_bytes; ++i)
        mask ^= uint32_t{frame[payload_bytes() + i]} << 8 * i;
    scramble(frame, payload);
    return mask;
}

} // namespace gr::otfsftn::kernel
