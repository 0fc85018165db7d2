// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/segmented_code.h>

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include "kernels/numerics/require.h"

#include <algorithm>
#include <array>
#include <cstring>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr size_t block_crc_bytes = 3;

struct segmentation {
    size_t blocks;
    size_t block_bytes;

    size_t data_bytes() const { return block_bytes - (blocks > 1 ? block_crc_bytes : 0); }
};

bool decodable(size_t info_bits, size_t coded_bits)
{
    const int base_graph = ldpc_code::select_base_graph(info_bits, coded_bits);
    return coded_bits >= ldpc_code::min_coded_bits(info_bits, base_graph);
}

segmentation segment(size_t coded_bits, code_rate rate)
{
    const int64_t numerator = rate.numerator, denominator = rate.denominator;
    if (numerator <= 0 || 20 * numerator > 19 * denominator)
        throw std::invalid_argument("the code rate must be above 0 and at most 0.95, not " +
                                    std::to_string(numerator) + "/" + std::to_string(denominator));
    require_range("coded_bits", coded_bits, 0, ldpc_code::max_coded_bits);

    const size_t info_bits = uint64_t{coded_bits} * numerator / denominator;
    const size_t largest = ldpc_code::max_info_bits(4 * numerator <= denominator ? 2 : 1);
    const size_t blocks = std::max<size_t>(1, (info_bits + largest - 1) / largest);
    size_t block_bytes = info_bits / (8 * blocks);
    // A short codeword cannot reach the highest rates.
    while (block_bytes > 0 && !decodable(8 * block_bytes, coded_bits / blocks))
        --block_bytes;
    return {blocks, block_bytes};
}

void unpack_bits(const std::vector<uint8_t>& bytes, uint8_t* bits)
{
    static constexpr auto table = [] {
        std::array<std::array<uint8_t, 8>, 256> unpacked{};
        for (size_t byte = 0; byte < unpacked.size(); ++byte)
            for (size_t bit = 0; bit < 8; ++bit)
                unpacked[byte][bit] = byte >> (7 - bit) & 1;
        return unpacked;
    }();
    for (const auto byte : bytes)
        bits = std::copy_n(table[byte].data(), 8, bits);
}

void pack_bits(const uint8_t* bits, std::vector<uint8_t>& bytes)
{
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    for (auto& byte : bytes) {
        uint64_t eight;
        std::memcpy(&eight, bits, 8);
        // The product moves bit 8k to bit 63 - k, without carries.
        byte = eight * 0x8040201008040201 >> 56;
        bits += 8;
    }
}

/// Calls visit(offset, position, length) for each stretch of a run that does not cross the ring's
/// end.
template <typename Visit>
void go_round(size_t ring, size_t start, size_t bits, Visit visit)
{
    for (size_t offset = 0, position = start % ring; offset < bits; position = 0) {
        const size_t length = std::min(bits - offset, ring - position);
        visit(offset, position, length);
        offset += length;
    }
}

} // namespace

size_t segmented_code::capacity(size_t coded_bits, code_rate rate)
{
    const auto sizes = segment(coded_bits, rate);
    return sizes.blocks * sizes.data_bytes();
}

segmented_code::segmented_code(size_t coded_bits, code_rate rate, int max_iterations)
    : d_coded_bits(coded_bits), d_max_iterations(require_range("max_iterations", max_iterations, 1,
                                                               ldpc_code::iteration_limit))
{
    const auto sizes = segment(coded_bits, rate);
    if (sizes.block_bytes == 0)
        throw std::invalid_argument(std::to_string(coded_bits) +
                                    " coded bits are too few for a codeword at this code rate");
    d_blocks = sizes.blocks;
    d_data_bytes = sizes.data_bytes();
    d_block.resize(sizes.block_bytes);
    d_bits.resize(8 * sizes.block_bytes);
    const int base_graph = ldpc_code::select_base_graph(d_bits.size(), coded_bits / d_blocks);
    for (size_t block = 0; block < d_blocks; ++block)
        d_codes.emplace_back(d_bits.size(), length_of(block, coded_bits), base_graph);
}

size_t segmented_code::length_of(size_t block, size_t bits) const
{
    return bits / d_blocks + (block >= d_blocks - bits % d_blocks);
}

size_t segmented_code::ring_bits() const
{
    return ldpc_code::ring_bits(d_bits.size(), d_codes[0].base_graph());
}

ring_run segmented_code::version(int redundancy) const
{
    return {ldpc_code::redundancy_start(d_bits.size(), d_codes[0].base_graph(), redundancy),
            d_coded_bits};
}

void segmented_code::encode(const uint8_t* bytes, ring_run run, uint8_t* coded)
{
    const bool is_first = run.start == 0 && run.bits == d_coded_bits;
    if (!is_first && !d_ring_code) {
        d_ring.resize(ring_bits());
        d_ring_code.emplace(d_bits.size(), d_ring.size(), d_codes[0].base_graph());
    }
    for (size_t block = 0; block < d_blocks; coded += length_of(block++, run.bits)) {
        std::copy_n(bytes + block * d_data_bytes, d_data_bytes, d_block.begin());
        if (d_blocks > 1) {
            const uint32_t crc = crc24b(d_block.data(), d_data_bytes);
            for (size_t i = 0; i < block_crc_bytes; ++i)
                d_block[d_data_bytes + i] = crc >> 8 * (block_crc_bytes - 1 - i);
        }
        unpack_bits(d_block, d_bits.data());
        if (is_first) {
            d_codes[block].encode(d_bits.data(), coded);
            continue;
        }
        d_ring_code->encode(d_bits.data(), d_ring.data());
        go_round(d_ring.size(), run.start, length_of(block, run.bits),
                 [&](size_t offset, size_t position, size_t length) {
                     std::copy_n(&d_ring[position], length, coded + offset);
                 });
    }
}

void segmented_code::combine(ring_run run, const float* llr, soft_buffer& buffer) const
{
    buffer.resize(d_blocks);
    for (size_t block = 0; block < d_blocks; llr += length_of(block++, run.bits))
        go_round(ring_bits(), run.start, length_of(block, run.bits),
                 [&, &sums = buffer[block]](size_t offset, size_t position, size_t length) {
                     sums.resize(std::max(sums.size(), position + length));
                     for (size_t i = 0; i < length; ++i)
                         sums[position + i] += llr[offset + i];
                 });
}

decode_result segmented_code::decode(const float* llr, uint8_t* bytes)
{
    begin(0, {});
    return pass(llr, bytes, d_max_iterations);
}

void segmented_code::begin(int redundancy, const soft_buffer& earlier)
{
    d_passes = 0;
    d_solved.assign(d_blocks, false);
    d_run = version(redundancy);
    d_longer_codes.clear();
    if (redundancy == 0 && earlier.empty())
        return;
    d_earlier = earlier;
    d_earlier.resize(d_blocks);
    for (size_t block = 0; block < d_blocks; ++block) {
        const size_t reach = std::min(d_run.start + length_of(block, d_coded_bits), ring_bits());
        d_earlier[block].resize(std::max(d_earlier[block].size(), reach));
        d_longer_codes.emplace_back(d_bits.size(), d_earlier[block].size(),
                                    d_codes[0].base_graph());
    }
}

ldpc_code& segmented_code::decoder_of(size_t block)
{
    return d_longer_codes.empty() ? d_codes[block] : d_longer_codes[block];
}

decode_result segmented_code::pass(const float* llr, uint8_t* bytes, int max_iterations)
{
    if (!d_longer_codes.empty())
        combine(d_run, llr, d_combined = d_earlier);
    decode_result result{true, 0};
    for (size_t block = 0; block < d_blocks; llr += length_of(block++, d_coded_bits)) {
        if (d_solved.at(block))
            continue;
        const float* ratios = d_longer_codes.empty() ? llr : d_combined[block].data();
        auto& code = decoder_of(block);
        const auto outcome = d_passes ? code.resume(ratios, d_bits.data(), max_iterations)
                                      : code.decode(ratios, d_bits.data(), max_iterations);
        result.iterations = std::max(result.iterations, outcome.iterations);
        pack_bits(d_bits.data(), d_block);
        const bool checked = d_blocks == 1 || crc24b(d_block.data(), d_block.size()) == 0;
        d_solved[block] = d_blocks > 1 && checked && outcome.converged;
        result.crc_ok &= checked;
        std::copy_n(d_block.begin(), d_data_bytes, bytes + block * d_data_bytes);
    }
    ++d_passes;
    return result;
}

void segmented_code::extrinsic(float* llr)
{
    for (size_t block = 0; block < d_blocks; llr += length_of(block++, d_coded_bits)) {
        if (d_longer_codes.empty()) {
            d_codes[block].extrinsic(llr);
            continue;
        }
        auto& ring = d_combined.at(block);
        d_longer_codes[block].extrinsic(ring.data());
        go_round(ring_bits(), d_run.start, length_of(block, d_coded_bits),
                 [&](size_t offset, size_t position, size_t length) {
                     for (size_t i = 0; i < length; ++i)
                         llr[offset + i] = ring[position + i] + d_earlier[block][position + i];
                 });
    }
}

} // namespace gr::otfsftn::kernel
