// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/burst_coding.h>

namespace gr::otfsftn::kernel
{

/// Turns a header and a payload into the samples of one burst. One instance per thread.
class burst_modulator
{
public:
    static constexpr int min_lead_in = 24;
    static constexpr int max_lead_in = 16384;

    /// lead_in is in symbols. With a back-off, the RMS level lies that many dB below full scale,
    /// and samples are clipped there. Without one, payload symbols have unit energy.
    burst_modulator(air_format_ptr format, int lead_in, std::optional<double> backoff_db);

    const air_format_ptr& format() const { return d_format; }
    size_t samples() const { return (d_lead_in + d_format->sent_symbols()) * d_sps; }
    uint64_t clipped_samples() const { return d_clipped; }

    /// Writes samples(). header.length bytes are read; the plan supplies its own header fields.
    void modulate(air_header header, const air_plan& plan, const uint8_t* payload, cfloat* out);

private:
    void place_payload(const air_plan& plan, const std::vector<cfloat>& symbols, cfloat* stream);
    void finish(const cfloat* shaped, cfloat* out);

    air_format_ptr d_format;
    int d_lead_in;
    size_t d_sps;
    bool d_clip;
    float d_gain;
    uint64_t d_clipped = 0;
    burst_coding d_coding;
    fft d_isfft;
    std::vector<uint8_t> d_padded;
    std::vector<cfloat> d_template, d_symbols, d_time, d_flattened, d_shaped;
    std::vector<float> d_fade;
};

} // namespace gr::otfsftn::kernel
