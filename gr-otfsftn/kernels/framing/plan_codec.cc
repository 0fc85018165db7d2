// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>

#include "kernels/air/preamble.h"
#include "kernels/mapping/symbol_errors.h"

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr size_t most_header_bits = 8 * air_header::long_size;
constexpr size_t most_coded_bits = 2 * long_header_symbols;
constexpr int header_iterations = 40;
/// Frames that wait for repair were sent under the last few plans.
constexpr size_t kept_codecs = 8;

const std::vector<uint8_t> header_orders(long_header_symbols, 2);

/// A header is mostly zeros, which would otherwise put a line in the spectrum.
cfloat header_rotation(size_t k)
{
    constexpr cfloat quarter_turns[] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return quarter_turns[k * (k + 1) / 2 % 4];
}

} // namespace

plan_codec::plan_codec(int max_iterations)
    : d_max_iterations(max_iterations),
      d_header_code(8 * air_header::size, 2 * air_format::header_symbols),
      d_long_header_code(most_header_bits, most_coded_bits), d_header_interleaver(most_coded_bits),
      d_codecs(kept_codecs)
{
}

const std::vector<cfloat>& plan_codec::encode_header(const air_header& header)
{
    uint8_t bits[most_header_bits], coded[most_coded_bits], in_order[most_coded_bits];
    const auto unpack = [&](const auto& packed) {
        for (size_t i = 0; i < 8 * packed.size(); ++i)
            bits[i] = packed[i / 8] >> (7 - i % 8) & 1;
    };
    const bool is_long = header.slot != 0;
    is_long ? unpack(header.pack_long()) : unpack(header.pack());
    auto& code = is_long ? d_long_header_code : d_header_code;
    code.encode(bits, is_long ? in_order : coded);
    if (is_long)
        d_header_interleaver.interleave(in_order, coded);

    d_header_symbols.resize(code.coded_bits() / 2);
    qam_map(coded, header_orders.data(), d_header_symbols.size(), d_header_symbols.data());
    for (size_t k = 0; k < d_header_symbols.size(); ++k)
        d_header_symbols[k] *= header_rotation(k);
    return d_header_symbols;
}

std::optional<air_header> plan_codec::decode_header(const soft_symbols& symbols)
{
    const bool is_long = symbols.values.size() == long_header_symbols;
    auto& code = is_long ? d_long_header_code : d_header_code;
    d_header_symbols.resize(code.coded_bits() / 2);
    for (size_t k = 0; k < d_header_symbols.size(); ++k)
        d_header_symbols[k] = symbols.values.at(k) * std::conj(header_rotation(k));
    float llr[most_coded_bits], in_order[most_coded_bits];
    qam_demap(d_header_symbols.data(), symbols.gain.data(), symbols.noise.data(),
              header_orders.data(), d_header_symbols.size(), llr, false);
    if (is_long)
        d_header_interleaver.deinterleave(llr, in_order);

    uint8_t bits[most_header_bits];
    if (!code.decode(is_long ? in_order : llr, bits, header_iterations).converged)
        return std::nullopt;
    const auto pack = [&](auto packed) {
        for (size_t i = 0; i < 8 * packed.size(); ++i)
            packed[i / 8] |= bits[i] << (7 - i % 8);
        return packed;
    };
    return is_long ? air_header::parse_long(pack(air_header::long_bytes{}))
                   : air_header::parse(pack(air_header::bytes{}));
}

frame_codec& plan_codec::codec_for(size_t coded_bits, code_rate rate)
{
    return d_codecs.get({coded_bits, rate.numerator, rate.denominator},
                        [&] { return frame_codec(coded_bits, rate, d_max_iterations); });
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
