// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <optional>
#include <vector>

namespace gr::otfsftn::kernel
{

/// What fixes a frame's codewords, whatever plan their bits are sent under.
struct frame_code {
    size_t coded_bits; ///< of the frame as it was first sent
    int rate_index;    ///< into fine_code_rates

    /// Whether both fields are equal.
    bool operator==(const frame_code& other) const
    {
        return coded_bits == other.coded_bits && rate_index == other.rate_index;
    }
};

/// What a burst of air format 3 says beside its frames. It is coded as sturdily as the header, and
/// is never acknowledged.
struct burst_control {
    static constexpr size_t block_bytes = 16; ///< in each block that is sent
    static constexpr int max_blocks = 30;     ///< of one burst
    /// Of one of `messages`, with its mark and its CRC.
    static constexpr size_t max_message_bytes = max_blocks * block_bytes + 2;

    /// The symbols that the sender had sent before this burst's preamble, modulo 2^48.
    std::optional<uint64_t> time;
    /// Of the frames that the burst has moved to its plan. The last serves for all further ones.
    std::vector<frame_code> moved;
    /// Feedback, such as acknowledgements and plan requests, in the bytes that any other route has.
    std::vector<std::vector<uint8_t>> messages;

    /// The blocks that it takes, which are more than max_blocks if no burst can hold it.
    int blocks() const;
    /// The bytes of those blocks, with their CRC.
    std::vector<uint8_t> pack() const;
    /// Nothing unless the CRC holds and each item is whole. Unknown items are skipped.
    static std::optional<burst_control> parse(const std::vector<uint8_t>& bytes);

    /// Throws std::invalid_argument, naming the fault, unless this can be one of `messages`.
    static void require_message(const std::vector<uint8_t>& message);
    ///@{
    /// Between a number of blocks and the header's field. Beyond 12, only some can be named.
    static int size_index(int blocks);
    static int blocks_at(int size_index);
    ///@}
};

} // namespace gr::otfsftn::kernel
