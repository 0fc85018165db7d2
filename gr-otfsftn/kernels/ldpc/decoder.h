// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>

#include "kernels/ldpc/graph.h"

#include <hwy/aligned_allocator.h>

#include <array>

namespace gr::otfsftn::kernel::ldpc
{

/// The widest vector that the decoder uses, in 16-bit lanes.
constexpr size_t max_lanes = 32;

/// The decoder's working memory.
///
/// A column's beliefs are kept in the order of the row that last wrote them, and continued
/// periodically, so that the next row reads its own rotation as one contiguous run. Lanes past the
/// lifting size repeat the first lanes' work, so no lifting size needs a mask or a remainder loop.
struct decoder_memory {
    explicit decoder_memory(const graph& code);

    int16_t* column(size_t index) const { return &beliefs[2 * width * index]; }

    const int16_t* rotated(edge e) const
    {
        const int offset = e.shift - rotation[e.column];
        return column(e.column) + (offset < 0 ? offset + code.lifting : offset);
    }

    const graph& code;
    size_t width; ///< The lifting size, rounded up to whole vectors.
    size_t edges;
    std::vector<size_t> schedule; ///< The order of the rows within an iteration.
    std::vector<int16_t> received;
    std::vector<int16_t> channel;  ///< What was received of each bit of the codeword.
    std::vector<int16_t> codeword; ///< Scratch, in the same order.
    bool loaded = false;
    hwy::AlignedFreeUniquePtr<int16_t[]> beliefs;
    hwy::AlignedFreeUniquePtr<int16_t[]> messages; ///< From checks to bits, in schedule order.
    std::array<uint16_t, max_columns> rotation;
};

/// Takes what the channel says. When resuming, the checks' messages stay.
void load(decoder_memory& memory, const float* llr, bool resuming);
ldpc_result decode(decoder_memory& memory, uint8_t* bits, int max_iterations, bool stop_early);
void extrinsic(decoder_memory& memory, float* llr);

} // namespace gr::otfsftn::kernel::ldpc
