// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::otfsftn::kernel
{

/// out[j] += sum of taps[i] * in[j + i * stride], for j < n.
/// A stride of 2 filters interleaved complex samples.
void add_fir(const std::vector<float>& taps, size_t stride, const float* in, size_t n, float* out);

} // namespace gr::otfsftn::kernel
