// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>
#include <gnuradio/otfsftn/kernel/ldpc/ldpc.h>
#include <gnuradio/otfsftn/kernel/mapping/soft_symbols.h>
#include <gnuradio/otfsftn/kernel/numerics/lru_cache.h>

#include <tuple>

namespace gr::otfsftn::kernel
{

/// Error powers over the signal's, weighted as after whitening.
struct symbol_errors {
    double evm;          ///< of the unbiased symbols against those sent
    double expected_evm; ///< what the symbols' own noise variances say
};

/// Between a frame's bytes and its QAM symbols, in both directions. One instance per thread.
class plan_codec
{
public:
    /// max_iterations bounds the LDPC decoder.
    explicit plan_codec(int max_iterations = 50);

    /// The header's QPSK symbols at unit energy, as many as its version has. They last until the
    /// next call, as do the payload's.
    const std::vector<cfloat>& encode_header(const air_header& header);
    /// The number of symbols tells the version.
    std::optional<air_header> decode_header(const soft_symbols& symbols);

    /// The same for a burst's control, with a header's symbols for each of its blocks.
    const std::vector<cfloat>& encode_control(const burst_control& control)
    {
        return encode_sturdily(control.pack());
    }
    /// Nothing if it does not decode.
    std::optional<burst_control> decode_control(const soft_symbols& symbols);

    /// payload holds plan.payload_bytes(). Version 2 needs the frame's header.
    const std::vector<cfloat>& encode_payload(const frame_plan& plan, const uint8_t* payload,
                                              const air_header& header = {});
    /// Of version 1: whether the CRC holds. The payload is written either way.
    bool decode_payload(const frame_plan& plan, const soft_symbols& symbols, uint8_t* payload);

    /// Compares equalised symbols with those of the payload that they decoded to.
    symbol_errors measure_errors(const frame_plan& plan, const soft_symbols& symbols,
                                 const uint8_t* payload, const air_header& header = {});

    /// The code between a payload and its coded bits. It lasts until a plan with another comes.
    frame_codec& codec_for(const frame_plan& plan)
    {
        return codec_for(plan.coded_bits(), plan.rate());
    }
    /// The same for a frame on the air.
    frame_codec& codec_for(frame_code code)
    {
        return codec_for(code.coded_bits, fine_code_rates.at(code.rate_index));
    }
    /// The same for any size and rate.
    frame_codec& codec_for(size_t coded_bits, code_rate rate);

private:
    std::pair<ldpc_code, std::optional<interleaver>>& header_code(size_t bytes);
    const std::vector<cfloat>& encode_sturdily(const std::vector<uint8_t>& bytes);
    std::vector<uint8_t> decode_sturdily(const soft_symbols& symbols);

    int d_max_iterations;
    lru_cache<size_t, std::pair<ldpc_code, std::optional<interleaver>>> d_header_codes{4};
    lru_cache<std::tuple<size_t, int, int>, frame_codec> d_codecs;
    std::vector<uint8_t> d_coded;
    std::vector<float> d_llr;
    std::vector<cfloat> d_header_symbols, d_payload_symbols;
};

} // namespace gr::otfsftn::kernel
