// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/frame_codec.h>

#include <algorithm>
#include <functional>
#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{
namespace
{

size_t required_capacity(size_t coded_bits, code_rate rate)
{
    if (const size_t bytes = frame_codec::capacity(coded_bits, rate))
        return bytes;
    throw std::invalid_argument(
        std::to_string(coded_bits) + " coded bits at rate " + std::to_string(rate.numerator) + "/" +
        std::to_string(rate.denominator) + " are too few for one payload byte and its CRC");
}

} // namespace

size_t frame_codec::capacity(size_t coded_bits, code_rate rate)
{
    const size_t bytes = segmented_code::capacity(coded_bits, rate);
    return bytes > scrambler::crc_bytes ? bytes - scrambler::crc_bytes : 0;
}

frame_codec::frame_codec(size_t coded_bits, code_rate rate, int max_iterations)
    : d_scrambler(required_capacity(coded_bits, rate)), d_code(coded_bits, rate, max_iterations),
      d_interleaver(coded_bits), d_frame(d_scrambler.frame_bytes()), d_coded(coded_bits),
      d_llr(coded_bits)
{
}

void frame_codec::encode(const uint8_t* payload, uint8_t* coded, uint32_t mask, int redundancy)
{
    encode(payload, mask, d_code.version(redundancy), d_coded.data());
    d_interleaver.interleave(d_coded.data(), coded);
}

void frame_codec::encode(const uint8_t* payload, uint32_t mask, ring_run run, uint8_t* coded)
{
    d_scrambler.wrap(payload, d_frame.data(), mask);
    d_code.encode(d_frame.data(), run, coded);
}

void frame_codec::combine(int redundancy, const float* llr, soft_buffer& buffer)
{
    d_interleaver.deinterleave(llr, d_llr.data());
    d_code.combine(d_code.version(redundancy), d_llr.data(), buffer);
}

frame_codec::pass_result frame_codec::pass(const float* llr, uint8_t* payload, int max_iterations)
{
    d_interleaver.deinterleave(llr, d_llr.data());
    const auto [blocks_ok, iterations] = d_code.pass(d_llr.data(), d_frame.data(), max_iterations);
    const uint32_t mask = d_scrambler.open(d_frame.data(), payload);
    // Silence decodes to zeros, which would pass under some mask.
    const bool silent = std::all_of(d_frame.begin(), d_frame.end(), std::logical_not<>());
    return {blocks_ok && !silent ? std::optional(mask) : std::nullopt, iterations};
}

void frame_codec::extrinsic(float* llr)
{
    d_code.extrinsic(d_llr.data());
    d_interleaver.interleave(d_llr.data(), llr);
}

decode_result frame_codec::decode(const float* llr, uint8_t* payload)
{
    d_interleaver.deinterleave(llr, d_llr.data());
    auto result = d_code.decode(d_llr.data(), d_frame.data());
    result.crc_ok &= d_scrambler.unwrap(d_frame.data(), payload);
    return result;
}

} // namespace gr::otfsftn::kernel
