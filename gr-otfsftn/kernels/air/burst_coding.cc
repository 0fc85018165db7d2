// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_coding.h>

#include <gnuradio/otfsftn/kernel/qam.h>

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

burst_coding::burst_coding()
    : d_header_code(header_bits, header_coded_bits), d_header_symbols(air_format::header_symbols)
{
}

const std::vector<cfloat>& burst_coding::encode_header(const air_header& header)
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

std::optional<air_header> burst_coding::decode_header(const soft_symbols& symbols)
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

frame_codec& burst_coding::codec_for(const air_plan& plan)
{
    const std::pair key{plan.coded_bits(), plan.rate_index()};
    if (!d_codec || key != d_codec_key) {
        d_codec.emplace(plan.coded_bits(), air_code_rates[plan.rate_index()]);
        d_codec_key = key;
    }
    return *d_codec;
}

const std::vector<cfloat>& burst_coding::encode_payload(const air_plan& plan,
                                                        const uint8_t* payload)
{
    d_coded.resize(plan.coded_bits());
    d_payload_symbols.resize(plan.bits().size());
    codec_for(plan).encode(payload, d_coded.data());
    qam_map(d_coded.data(), plan.bits().data(), plan.bits().size(), d_payload_symbols.data());
    return d_payload_symbols;
}

bool burst_coding::decode_payload(const air_plan& plan, const soft_symbols& symbols,
                                  uint8_t* payload)
{
    d_llr.resize(plan.coded_bits());
    qam_demap(symbols.values.data(), symbols.gain.data(), symbols.noise.data(), plan.bits().data(),
              plan.bits().size(), d_llr.data(), false);
    return codec_for(plan).decode(d_llr.data(), payload).crc_ok;
}

} // namespace gr::otfsftn::kernel
