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
    d_codes.emplace_back(d_bits.size(), coded_bits / d_blocks);
    if (coded_bits % d_blocks)
        d_codes.emplace_back(d_bits.size(), coded_bits / d_blocks + 1, d_codes[0].base_graph());
}

ldpc_code& segmented_code::code_of(size_t block)
{
    return d_codes[block >= d_blocks - d_coded_bits % d_blocks];
}

void segmented_code::encode(const uint8_t* bytes, uint8_t* coded)
{
    for (size_t block = 0; block < d_blocks; ++block, bytes += d_data_bytes) {
        std::copy_n(bytes, d_data_bytes, d_block.begin());
        if (d_blocks > 1) {
            const uint32_t crc = crc24b(bytes, d_data_bytes);
            for (size_t i = 0; i < block_crc_bytes; ++i)
                d_block[d_data_bytes + i] = crc >> 8 * (block_crc_bytes - 1 - i);
        }
        unpack_bits(d_block, d_bits.data());
        auto& code = code_of(block);
        code.encode(d_bits.data(), coded);
        coded += code.coded_bits();
    }
}

decode_result segmented_code::decode(const float* llr, uint8_t* bytes)
{
    decode_result result{true, 0};
    for (size_t block = 0; block < d_blocks; ++block) {
        auto& code = code_of(block);
        const int iterations = code.decode(llr, d_bits.data(), d_max_iterations).iterations;
        result.iterations = std::max(result.iterations, iterations);
        llr += code.coded_bits();
        pack_bits(d_bits.data(), d_block);
        if (d_blocks > 1 && crc24b(d_block.data(), d_block.size()) != 0)
            result.crc_ok = false;
        bytes = std::copy_n(d_block.begin(), d_data_bytes, bytes);
    }
    return result;
}

} // namespace gr::otfsftn::kernel
