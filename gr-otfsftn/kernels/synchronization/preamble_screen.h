// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

namespace gr::otfsftn::kernel
{

/// The symbols that a preamble must have within the samples to be seen.
constexpr int screened_symbols = 120;

/// Whether a preamble of either version may lie in these samples. It is the repetition test without
/// the matched filter and at half the resolution: ten times cheaper, and about 3 dB less keen.
/// With only_strong it passes only a preamble that stands well above what else is there.
bool may_hold_preamble(const cfloat* samples, size_t n, int sps, bool only_strong);

} // namespace gr::otfsftn::kernel
