// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <memory>

namespace gr::otfsftn::kernel
{

/// Where a batch lies in memory: item i of transform t is at i * stride + t * distance.
struct fft_layout {
    int stride = 1;   ///< in items
    int distance = 0; ///< 0 stands for size * stride: one transform after the other
};

/// A batch of unnormalised DFTs. Copies are cheap, and threads may share one.
class fft
{
public:
    /// The sign of the exponent.
    enum direction { forward = -1, inverse = 1 };

    /// count transforms of size points: out[k] = sum of in[n] exp(sign 2j pi n k / size).
    fft(int size, int count, direction sign, fft_layout in = {}, fft_layout out = {});

    /// The arrays need no alignment. They may be the same array, but not overlap otherwise.
    void execute(const cfloat* in, cfloat* out) const;

    ///@{
    /// The items that each array spans.
    size_t input_size() const { return d_input_size; }
    size_t output_size() const { return d_output_size; }
    ///@}

private:
    struct plans;
    size_t d_input_size;
    size_t d_output_size;
    std::shared_ptr<const plans> d_plans;
};

} // namespace gr::otfsftn::kernel
