// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/rules.h"

namespace gr::otfsftn::kernel
{

/// The frames that a sender keeps for retransmission, at the most.
inline int window_frames(const air_format& format)
{
    return std::min(rules::most_kept_frames[format.version()], 32 * format.max_frames());
}

/// What a receiver has, and what it wants next. docs/air-format.md gives its bytes.
///
/// The receiver says exactly which bits it wants, so the burst that brings them need only name the
/// acknowledgement that it answers.
struct acknowledgement {
    static constexpr int version = 1;

    /// Frames that are to be sent again whole.
    struct run {
        uint16_t sequence, count;
    };
    /// More bits of a frame that failed.
    struct share {
        uint16_t sequence;
        ring_run bits;
    };

    int sender = 0, epoch = 0; ///< as in the headers
    uint32_t session = 0;      ///< differs each time the receiver starts
    uint32_t counter = 0;      ///< grows with each acknowledgement
    uint16_t base = 0;         ///< all frames before it are delivered, or given up
    uint32_t lost = 0;         ///< the frames given up so far
    std::vector<run> missing;
    std::vector<share> shares;

    size_t share_bits() const;
    /// The shares, scaled to fill exactly so many bits.
    std::vector<share> scaled_to(size_t bits) const;

    std::vector<uint8_t> pack() const;
    /// Throws std::invalid_argument, naming the fault, unless the bytes are one whole message.
    static acknowledgement parse(const uint8_t* bytes, size_t n);
    /// Whether a feedback message starts as one, and so is no plan request.
    static bool is_marked(const std::vector<uint8_t>& message);
};

} // namespace gr::otfsftn::kernel
