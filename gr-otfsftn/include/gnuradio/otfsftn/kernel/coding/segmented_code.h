// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>

#include <optional>
#include <vector>

namespace gr::otfsftn::kernel
{

/// Above 0 and at most 0.95.
struct code_rate {
    ///@{
    /// Information bits over coded bits.
    int numerator, denominator;
    ///@}
};

/// What decoding came to.
struct decode_result {
    bool crc_ok;    ///< Whether the checks hold.
    int iterations; ///< The most that any codeword took.
};

/// What earlier transmissions said of a frame: for each codeword, ratios from the start of its
/// ring.
using soft_buffer = std::vector<std::vector<float>>;

/// Bits that the codewords share evenly, each sending from the same place in its ring.
struct ring_run {
    ///@{
    /// The place in each ring, and the bits of all codewords together.
    size_t start, bits;
    ///@}
};

/// Fills coded_bits with as few LDPC codewords as the rate allows. Where there are several, each
/// ends in its own CRC (TS 38.212, 5.2.2). Use one instance per thread.
class segmented_code
{
public:
    /// The bytes that coded_bits carry, or 0 if they are too few for a codeword.
    static size_t capacity(size_t coded_bits, code_rate rate);

    /// Throws std::invalid_argument if capacity() is 0. max_iterations bounds decode().
    segmented_code(size_t coded_bits, code_rate rate, int max_iterations = 50);

    /// Of all codewords together.
    size_t coded_bits() const { return d_coded_bits; }
    /// The number of codewords.
    size_t blocks() const { return d_blocks; }

    /// Of all codewords together, with their CRCs.
    size_t info_bits() const { return d_blocks * d_bits.size(); }
    /// Of one codeword; see ldpc_code::ring_bits().
    size_t ring_bits() const;
    /// The whole frame in a redundancy version from 0 to 3.
    ring_run version(int redundancy) const;

    /// Takes packed bytes and writes one bit per byte.
    void encode(const uint8_t* bytes, uint8_t* coded) { encode(bytes, version(0), coded); }
    /// The same for any run of the rings. It writes run.bits.
    void encode(const uint8_t* bytes, ring_run run, uint8_t* coded);
    /// Adds the ratios of such a run to a buffer.
    void combine(ring_run run, const float* llr, soft_buffer& buffer) const;

    /// crc_ok covers the codewords' own CRCs, so it is always true for a lone codeword.
    decode_result decode(const float* llr, uint8_t* bytes);

    /// Decoding in passes, each with better ratios for the frame in this redundancy version.
    void begin(int redundancy, const soft_buffer& earlier);
    /// Decodes on with coded_bits() new ratios. Codewords that are solved stay so.
    decode_result pass(const float* llr, uint8_t* bytes, int max_iterations);
    /// After a pass: what the code and the earlier transmissions say of each coded bit.
    void extrinsic(float* llr);

private:
    size_t length_of(size_t block, size_t bits) const;
    ldpc_code& decoder_of(size_t block);

    size_t d_coded_bits;
    int d_max_iterations;
    size_t d_blocks;
    size_t d_data_bytes;            ///< Of one block, without its CRC.
    std::vector<ldpc_code> d_codes; ///< One for each block.
    std::optional<ldpc_code> d_ring_code;
    std::vector<uint8_t> d_block, d_bits, d_ring;

    // The frame that is being decoded. The last four serve only for one that came in parts.
    int d_passes = 0;
    std::vector<bool> d_solved;
    ring_run d_run{};
    soft_buffer d_earlier, d_combined;
    std::vector<ldpc_code> d_longer_codes;
};

} // namespace gr::otfsftn::kernel
