// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// out[i] = in[i * step mod size], with step / size near the golden ratio, so that a fade of any
/// length spreads evenly over the frame's codewords. Input and output must not overlap.
class interleaver
{
public:
    /// For arrays of so many items.
    explicit interleaver(size_t size);

    /// The items of each input and output.
    size_t size() const { return d_source.size(); }

    ///@{
    /// From the code's order to the order sent.
    void interleave(const uint8_t* bits, uint8_t* out) const;
    void interleave(const float* llr, float* out) const;
    ///@}
    /// From the order sent to the code's order.
    void deinterleave(const float* llr, float* out) const;

private:
    std::vector<uint32_t> d_source;
};

} // namespace gr::otfsftn::kernel
