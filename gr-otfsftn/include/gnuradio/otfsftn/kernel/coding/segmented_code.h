// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// Above 0 and at most 0.95.
struct code_rate {
    int numerator, denominator;
};

struct decode_result {
    bool crc_ok;
    int iterations; ///< The most that any codeword took.
};

/// Fills coded_bits with as few LDPC codewords as the rate allows. Where there are several, each
/// ends in its own CRC (TS 38.212, 5.2.2). Use one instance per thread.
class segmented_code
{
public:
    /// The bytes that coded_bits carry, or 0 if they are too few for a codeword.
    static size_t capacity(size_t coded_bits, code_rate rate);

    segmented_code(size_t coded_bits, code_rate rate, int max_iterations = 50);

    size_t coded_bits() const { return d_coded_bits; }
    size_t blocks() const { return d_blocks; }

    /// Takes packed bytes and writes one bit per byte.
    void encode(const uint8_t* bytes, uint8_t* coded);

    /// crc_ok covers the codewords' own CRCs, so it is always true for a lone codeword.
    decode_result decode(const float* llr, uint8_t* bytes);

private:
    ldpc_code& code_of(size_t block);

    size_t d_coded_bits;
    int d_max_iterations;
    size_t d_blocks;
    size_t d_data_bytes;            ///< Of one block, without its CRC.
    std::vector<ldpc_code> d_codes; ///< The first blocks' code and, if any, one a bit longer.
    std::vector<uint8_t> d_block;
    std::vector<uint8_t> d_bits;
};

} // namespace gr::otfsftn::kernel
