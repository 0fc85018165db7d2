// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/interleaver.h>

#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>

#include "kernels/numerics/require.h"

#include <algorithm>
#include <numeric>

namespace gr::otfsftn::kernel
{

interleaver::interleaver(size_t size)
    : d_source(require_range("the interleaver's size", size, 1, ldpc_code::max_coded_bits))
{
    size_t step = uint64_t{size} * 618034 / 1000000;
    while (std::gcd(step, size) != 1)
        ++step;
    // Each stretch follows from the one before, which lets the vector units make it.
    uint32_t* const source = d_source.data();
    for (size_t known = 1; known < size; known *= 2) {
        const uint32_t leap = uint64_t{known} * step % size, end = size;
        for (size_t i = 0, count = std::min(known, size - known); i < count; ++i)
            source[known + i] = source[i] + leap - (source[i] + leap >= end ? end : 0);
    }
}

void interleaver::interleave(const uint8_t* bits, uint8_t* out) const
{
#pragma GCC unroll 8
    for (const auto source : d_source)
        *out++ = bits[source];
}

void interleaver::interleave(const float* llr, float* out) const
{
#pragma GCC unroll 8
    for (const auto source : d_source)
        *out++ = llr[source];
}

void interleaver::deinterleave(const float* llr, float* out) const
{
#pragma GCC unroll 8
    for (const auto source : d_source)
        out[source] = *llr++;
}

} // namespace gr::otfsftn::kernel
