// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/spectrum.h"

namespace gr::otfsftn::kernel
{

/// Keeps strong interference out of the search for preambles. It looks only backwards, so it holds
/// no burst back. What a burst hands on is cleaned apart, and better, by front_end.
class search_guard
{
public:
    /// watch() wants this many symbols, and gets them this often.
    static constexpr int period = 2048, first_watch = 512;

    explicit search_guard(int sps) : d_sps(sps) {}

    /// Designs a filter that whitens whatever narrow signals stand out of the latest samples.
    void watch(const cfloat* samples, size_t n);
    void rest() { d_power = 0; }

    /// The power of those signals, or 0 if there is no filter.
    float power() const { return d_power; }
    /// The samples before its first that filter() reads.
    int history() const { return 32 * d_sps; }
    void filter(const cfloat* samples, size_t n, std::vector<cfloat>& out);

    /// Limits short peaks in the matched filter's output, in blocks of four symbols.
    void limit(cfloat* symbols, size_t blocks);

private:
    const int d_sps;
    spectrum d_halves[2];
    std::vector<cfloat> d_pattern, d_work;
    float d_power = 0;
    float d_level = 0; ///< the energy of a block
    int d_limited = 0; ///< blocks in a row
};

} // namespace gr::otfsftn::kernel
