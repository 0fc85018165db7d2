// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air_plan.h>
#include <gnuradio/otfsftn/kernel/ldpc.h>

namespace gr::otfsftn::kernel
{

/// Equalised symbols, each one gain * x + CN(0, noise).
struct soft_symbols {
    std::vector<cfloat> values;
    std::vector<float> gain, noise;

    void resize(size_t n)
    {
        values.resize(n);
        gain.resize(n);
        noise.resize(n);
    }
};

/// Between a burst's bytes and its QAM symbols, in both directions. One instance per thread.
class burst_coding
{
public:
    burst_coding();

    /// air_format::header_symbols QPSK symbols. They last until the next call, as do the payload's.
    const std::vector<cfloat>& encode_header(const air_header& header);
    std::optional<air_header> decode_header(const soft_symbols& symbols);

    /// payload holds plan.payload_bytes().
    const std::vector<cfloat>& encode_payload(const air_plan& plan, const uint8_t* payload);
    /// Whether the CRC holds. The payload is written either way.
    bool decode_payload(const air_plan& plan, const soft_symbols& symbols, uint8_t* payload);

private:
    frame_codec& codec_for(const air_plan& plan);

    ldpc_code d_header_code;
    std::optional<frame_codec> d_codec;
    std::pair<size_t, int> d_codec_key;
    std::vector<uint8_t> d_coded;
    std::vector<float> d_llr;
    std::vector<cfloat> d_header_symbols, d_payload_symbols;
};

} // namespace gr::otfsftn::kernel
