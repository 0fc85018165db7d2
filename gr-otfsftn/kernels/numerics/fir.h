// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::otfsftn::kernel
{

/// out[j] = sum of taps[i] * in[j + i], for j < n. There must be a tap.
struct fir_job {
    const std::vector<float>& taps;
    bool is_complex; ///< the floats are real and imaginary parts by turns, so the taps lie 2 apart
    const float* in;
    size_t n;
    float* out;
    bool adds = false; ///< to what out holds
};
void run_fir(const fir_job& job);

} // namespace gr::otfsftn::kernel
