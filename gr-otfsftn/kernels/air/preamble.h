// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// A chirp that repeats with these signs, which gives the carrier without the channel. In version 2
/// a word follows, which gives the timing and the carrier's multiple of 1 / period.
struct preamble {
    int period;
    std::vector<int> signs;
    std::vector<cfloat> symbols;
    int pattern_start; ///< the symbols from here to the end are the ones that a receiver matches

    static const preamble& of(int version);
};

/// Of the header in a head.
constexpr int long_header_symbols = 288;

/// The generator behind the preamble's word and the whitening. Its top bits are the good ones.
constexpr uint32_t next_random(uint32_t state) { return 1664525 * state + 1013904223; }

} // namespace gr::otfsftn::kernel
