// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::otfsftn::kernel
{

/// The information that these ratios hold about their bits, if they are right about themselves.
double information_of(const float* llr, size_t n);

} // namespace gr::otfsftn::kernel
