// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/pulse/air_pulse.h>
#include <gnuradio/otfsftn/kernel/pulse/frame_shape.h>

namespace gr::otfsftn::kernel
{

/// The paper's z: shape.symbols outputs from shape.samples(), without the prefix. If cyclic, the
/// filter wraps around the samples of those symbols.
void match_frame(const pulse_filter& rrc, const frame_shape& shape, bool cyclic,
                 const cfloat* samples, cfloat* out);

/// n outputs from the n * sps samples of a burst, with white noise and unit mean power. Returns the
/// RMS that was divided out.
float match_burst(const air_pulse& pulse, const cfloat* samples, size_t n, cfloat* out);

} // namespace gr::otfsftn::kernel
