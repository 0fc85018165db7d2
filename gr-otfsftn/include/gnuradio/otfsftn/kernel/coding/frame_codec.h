// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/scrambler.h>
#include <gnuradio/otfsftn/kernel/coding/interleaver.h>
#include <gnuradio/otfsftn/kernel/coding/segmented_code.h>

namespace gr::otfsftn::kernel
{

/// A frame's whole coding: scrambler, segmented_code and interleaver in a row. Use one per thread.
class frame_codec
{
public:
    /// The payload bytes that coded_bits carry, or 0 if they are too few.
    static size_t capacity(size_t coded_bits, code_rate rate);

    /// Throws std::invalid_argument if capacity() is 0. max_iterations bounds decode().
    frame_codec(size_t coded_bits, code_rate rate, int max_iterations = 50);

    /// Of one frame, without its CRC.
    size_t payload_bytes() const { return d_scrambler.payload_bytes(); }
    /// Of one frame.
    size_t coded_bits() const { return d_code.coded_bits(); }

    /// The LDPC codewords within.
    const segmented_code& code() const { return d_code; }

    /// Takes packed bytes and writes one bit per byte. See scrambler for the mask.
    void encode(const uint8_t* payload, uint8_t* coded, uint32_t mask = 0, int redundancy = 0);
    /// Any other run of the frame's bits. It is not interleaved.
    void encode(const uint8_t* payload, uint32_t mask, ring_run run, uint8_t* coded);
    /// Adds the ratios of a whole frame to a buffer.
    void combine(int redundancy, const float* llr, soft_buffer& buffer);

    /// payload is written whether or not the CRC holds.
    decode_result decode(const float* llr, uint8_t* payload);

    /// What one pass of the decoder came to.
    struct pass_result {
        std::optional<uint32_t>
            mask;       ///< the one under which the CRC holds, if the frame may be whole
        int iterations; ///< the most that any codeword took
    };
    /// Decoding in passes, as in segmented_code.
    void begin(int redundancy, const soft_buffer& earlier) { d_code.begin(redundancy, earlier); }
    /// Decodes on with coded_bits() new ratios, and writes payload_bytes().
    pass_result pass(const float* llr, uint8_t* payload, int max_iterations);
    /// After a pass: writes what the code says of each coded bit, in the order sent.
    void extrinsic(float* llr);

private:
    scrambler d_scrambler;
    segmented_code d_code;
    interleaver d_interleaver;
    std::vector<uint8_t> d_frame;
    std::vector<uint8_t> d_coded;
    std::vector<float> d_llr;
};

} // namespace gr::otfsftn::kernel
