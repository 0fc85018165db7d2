// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/interleaver.h>

#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>

#include "kernels/numerics/require.h"

#include <numeric>

namespace gr::otfsftn::kernel
{

interleaver::interleaver(size_t size)
    : d_source(require_range("the interleaver's size", size, 1, ldpc_code::max_coded_bits))
{
    size_t step = uint64_t{size} * 618034 / 1000000;
    while (std::gcd(step, size) != 1)
        ++step;
    size_t position = 0;
    for (auto& source : d_source) {
        source = position;
        position += step;
        position -= position >= size ? size : 0;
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
