// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// How strong each block of a run of samples is. The last block may be shorter.
struct block_levels {
    size_t block = 0;
    std::vector<float> powers; ///< the mean of |x|^2
    std::vector<float> peaks;  ///< the largest of |I| and |Q|

    void measure(const cfloat* samples, size_t n, size_t block_samples);
};

} // namespace gr::otfsftn::kernel
