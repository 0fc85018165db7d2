// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

namespace gr::otfsftn::kernel
{

/// Rounds an entry of a unit vector, and drops one whose products would be slow denormals.
inline float to_single(double x) { return std::abs(x) > 1e-15 ? float(x) : 0.0f; }

} // namespace gr::otfsftn::kernel
