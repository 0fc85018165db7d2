// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>

#include "kernels/air/preamble.h"
#include "kernels/mapping/soft_statistics.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int header_iterations = 40;
/// Frames that wait for repair were sent under the last few plans, and those of a plan that moves
/// have many sizes. One of the default frame takes some 0.2 MB. Of larger frames, fewer are kept.
constexpr size_t most_codecs = 20, least_codecs = 12, most_kept_bits = 1 << 19;

/// A header is mostly zeros, which would otherwise put a line in the spectrum.
cfloat header_rotation(size_t k)
{
    constexpr cfloat quarter_turns[] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return quarter_turns[k * (k + 1) / 2 % 4];
}

} // namespace

plan_codec::plan_codec(int max_iterations) : d_max_iterations(max_iterations), d_codecs(most_codecs)
{
}

std::pair<ldpc_code, std::optional<interleaver>>& plan_codec::header_code(size_t bytes)
{
    return d_header_codes.get(bytes, [&] {
        const size_t blocks = bytes / air_header::long_size;
        const size_t bits =
            2 * (blocks ? blocks * long_header_symbols : air_format::header_symbols);
        return std::pair(ldpc_code(8 * bytes, bits),
                         blocks ? std::optional(interleaver(bits)) : std::nullopt);
    });
}

const std::vector<cfloat>& plan_codec::encode_sturdily(const std::vector<uint8_t>& bytes)
{
    auto& [code, mixer] = header_code(bytes.size());
    std::vector<uint8_t> bits(8 * bytes.size()), coded(code.coded_bits());
    for (size_t i = 0; i < bits.size(); ++i)
        bits[i] = bytes[i / 8] >> (7 - i % 8) & 1;
    code.encode(bits.data(), coded.data());
    if (mixer)
        mixer->interleave(std::vector(coded).data(), coded.data());
    const std::vector<uint8_t> orders(coded.size() / 2, 2);
    d_header_symbols.resize(orders.size());
    qam_map(coded.data(), orders.data(), orders.size(), d_header_symbols.data());
    for (size_t k = 0; k < orders.size(); ++k)
        d_header_symbols[k] *= header_rotation(k);
    return d_header_symbols;
}

/// No bytes if the decoder does not converge.
std::vector<uint8_t> plan_codec::decode_sturdily(const soft_symbols& symbols)
{
    const size_t blocks = symbols.values.size() / long_header_symbols;
    std::vector<uint8_t> bytes(blocks ? blocks * air_header::long_size : air_header::size);
    auto& [code, mixer] = header_code(bytes.size());
    const std::vector<uint8_t> orders(code.coded_bits() / 2, 2);
    d_header_symbols.resize(orders.size());
    for (size_t k = 0; k < orders.size(); ++k)
        d_header_symbols[k] = symbols.values.at(k) * std::conj(header_rotation(k));
    d_llr.resize(code.coded_bits());
    qam_demap(d_header_symbols.data(), symbols.gain.data(), symbols.noise.data(), orders.data(),
              orders.size(), d_llr.data(), false);
    if (mixer)
        mixer->deinterleave(std::vector(d_llr).data(), d_llr.data());
    d_coded.resize(8 * bytes.size());
    if (!code.decode(d_llr.data(), d_coded.data(), header_iterations).converged)
        return {};
    for (size_t i = 0; i < d_coded.size(); ++i)
        bytes[i / 8] |= d_coded[i] << (7 - i % 8);
    return bytes;
}

const std::vector<cfloat>& plan_codec::encode_header(const air_header& header)
{
    const auto encode = [this](const auto& packed) {
        return &encode_sturdily({packed.begin(), packed.end()});
    };
    return *(header.slot ? encode(header.pack_long()) : encode(header.pack()));
}

std::optional<air_header> plan_codec::decode_header(const soft_symbols& symbols)
{
    const auto bytes = decode_sturdily(symbols);
    const auto as = [&](auto packed) {
        return std::copy(bytes.begin(), bytes.end(), packed.begin()), packed;
    };
    if (bytes.size() == air_header::long_size)
        return air_header::parse_long(as(air_header::long_bytes{}));
    return bytes.size() == air_header::size ? air_header::parse(as(air_header::bytes{}))
                                            : std::nullopt;
}

std::optional<burst_control> plan_codec::decode_control(const soft_symbols& symbols)
{
    return burst_control::parse(decode_sturdily(symbols));
}

frame_codec& plan_codec::codec_for(size_t coded_bits, code_rate rate)
{
    return d_codecs.get({coded_bits, rate.numerator, rate.denominator}, [&] {
        size_t kept = 0, bits = coded_bits;
        d_codecs.entries.remove_if([&](const auto& entry) {
            bits += std::get<0>(entry.first);
            return ++kept >= least_codecs && bits > most_kept_bits;
        });
        return frame_codec(coded_bits, rate, d_max_iterations);
    });
}

const std::vector<cfloat>&
plan_codec::encode_payload(const frame_plan& plan, const uint8_t* payload, const air_header& header)
{
    d_coded.resize(plan.coded_bits());
    d_payload_symbols.resize(plan.bits().size());
    auto& codec = codec_for(plan);
    codec.encode(payload, d_coded.data(), header.crc_mask(codec.payload_bytes()),
                 header.redundancy);
    qam_map(d_coded.data(), plan.bits().data(), plan.bits().size(), d_payload_symbols.data());
    return d_payload_symbols;
}

bool plan_codec::decode_payload(const frame_plan& plan, const soft_symbols& symbols,
                                uint8_t* payload)
{
    d_llr.resize(plan.coded_bits());
    qam_demap(symbols.values.data(), symbols.gain.data(), symbols.noise.data(), plan.bits().data(),
              plan.bits().size(), d_llr.data(), false);
    return codec_for(plan).decode(d_llr.data(), payload).crc_ok;
}

symbol_errors plan_codec::measure_errors(const frame_plan& plan, const soft_symbols& symbols,
                                         const uint8_t* payload, const air_header& header)
{
    const auto& sent = encode_payload(plan, payload, header);
    const auto [error, signal, active] =
        sum_errors(symbols, plan.bits().data(), sent.data(), nullptr, sent.size());
    return {error / signal, active / signal};
}

} // namespace gr::otfsftn::kernel
