// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

namespace gr::otfsftn::kernel
{

/// Rounds an entry of a unit vector, and drops one whose products would be slow denormals.
inline float to_single(double x)
{
    const float rounded = x;
    return std::abs(rounded) > 1e-15f ? rounded : 0.0f;
}

} // namespace gr::otfsftn::kernel
