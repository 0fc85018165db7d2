// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/coding/plan_codec.h>

#include <gnuradio/otfsftn/kernel/mapping/qam.h>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr size_t header_bits = 8 * air_header::size;
constexpr size_t header_coded_bits = 2 * air_format::header_symbols;
constexpr int header_iterations = 30;
const std::vector<uint8_t> header_orders(air_format::header_symbols, 2);

/// A header is mostly zeros, which would otherwise put a line in the spectrum.
cfloat header_rotation(size_t k)
{
    constexpr cfloat quarter_turns[] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return quarter_turns[k * (k + 1) / 2 % 4];
}

} // namespace

plan_codec::plan_codec(int max_iterations)
    : d_max_iterations(max_iterations), d_header_code(header_bits, header_coded_bits),
      d_header_symbols(air_format::header_symbols)
{
}

const std::vector<cfloat>& plan_codec::encode_header(const air_header& header)
{
    const auto packed = header.pack();
    uint8_t bits[header_bits], coded[header_coded_bits];
    for (size_t i = 0; i < header_bits; ++i)
        bits[i] = packed[i / 8] >> (7 - i % 8) & 1;
    d_header_code.encode(bits, coded);
    qam_map(coded, header_orders.data(), header_orders.size(), d_header_symbols.data());
    for (size_t k = 0; k < d_header_symbols.size(); ++k)
        d_header_symbols[k] *= header_rotation(k);
    return d_header_symbols;
}

std::optional<air_header> plan_codec::decode_header(const soft_symbols& symbols)
{
    for (size_t k = 0; k < d_header_symbols.size(); ++k)
        d_header_symbols[k] = symbols.values[k] * std::conj(header_rotation(k));
    float llr[header_coded_bits];
    qam_demap(d_header_symbols.data(), symbols.gain.data(), symbols.noise.data(),
              header_orders.data(), header_orders.size(), llr, false);
    uint8_t bits[header_bits];
    if (!d_header_code.decode(llr, bits, header_iterations).converged)
        return std::nullopt;
    air_header::bytes packed{};
    for (size_t i = 0; i < header_bits; ++i)
        packed[i / 8] |= bits[i] << (7 - i % 8);
    return air_header::parse(packed);
}

frame_codec& plan_codec::codec_for(const frame_plan& plan)
{
    const std::tuple key{plan.coded_bits(), plan.rate().numerator, plan.rate().denominator};
    if (!d_codec || key != d_codec_key) {
        d_codec.emplace(plan.coded_bits(), plan.rate(), d_max_iterations);
        d_codec_key = key;
    }
    return *d_codec;
}

const std::vector<cfloat>& plan_codec::encode_payload(const frame_plan& plan,
                                                      const uint8_t* payload)
{
    d_coded.resize(plan.coded_bits());
    d_payload_symbols.resize(plan.bits().size());
    codec_for(plan).encode(payload, d_coded.data());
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
                                         const uint8_t* payload)
{
    const auto& sent = encode_payload(plan, payload);
    double error = 0, signal = 0;
    int active = 0;
    for (size_t k = 0; k < sent.size(); ++k) {
        const float gain = symbols.gain[k], noise = symbols.noise[k];
        if (!plan.bits()[k] || !(noise > 0))
            continue;
        const float weight = 1 / noise;
        error += std::norm(symbols.values[k] - gain * sent[k]) * weight;
        signal += gain * gain * weight;
        ++active;
    }
    return {error / signal, active / signal};
}

} // namespace gr::otfsftn::kernel
