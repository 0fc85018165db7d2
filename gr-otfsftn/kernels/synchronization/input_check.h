// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

/// Counts samples that have come in, and replaces those that are invalid by zero.
void admit(cfloat* samples, size_t n, input_statistics& statistics);

} // namespace gr::otfsftn::kernel
