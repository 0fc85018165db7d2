// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

namespace gr::otfsftn::kernel
{

/// A complex vector as its real and its imaginary parts.
struct planar_view {
    float* re;
    float* im;
};

/// The sum of a[i] x[i].
cfloat real_dot(const float* a, planar_view x, size_t n);

/// x += factor a
void add_real(const float* a, cfloat factor, planar_view x, size_t n);

/// x -= tau v v^H x
void reflect(const float* v_re, const float* v_im, cfloat tau, planar_view x, size_t n);

} // namespace gr::otfsftn::kernel
