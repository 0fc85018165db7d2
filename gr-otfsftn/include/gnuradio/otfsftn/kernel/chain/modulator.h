// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/framing/coded_burst.h>
#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>

namespace gr::otfsftn::kernel
{

/// The stages from a header and its payload to the samples of one burst. One instance per thread.
class modulator
{
public:
    ///@{
    /// The bounds of the silence before a preamble, in symbols.
    static constexpr int min_lead_in = air_format::min_lead_in;
    static constexpr int max_lead_in = air_format::max_lead_in;
    ///@}

    /// lead_in is in symbols. With a back-off, the RMS level lies that many dB below full scale,
    /// and samples are clipped there. Without one, payload symbols have unit energy.
    modulator(air_format_ptr format, int lead_in, std::optional<double> backoff_db);
    ///@{
    /// It can be moved, but not copied.
    modulator(modulator&&) noexcept;
    modulator& operator=(modulator&&) noexcept;
    ///@}
    ~modulator();

    /// The format that it was made for.
    const air_format_ptr& format() const;
    /// Of a burst of one frame in that format's layout.
    size_t samples() const;
    /// The samples so far whose I or Q was cut to full scale.
    uint64_t clipped_samples() const;

    /// From any thread: the back-off of the next bursts.
    void set_backoff_db(std::optional<double> backoff_db);

    /// Writes samples(). header.length bytes are read; the plan supplies its own header fields.
    void modulate(air_header header, const frame_plan& plan, const uint8_t* payload, cfloat* out);

    /// A burst in any layout, whose frames are coded already.
    void modulate(const coded_burst& burst, std::vector<cfloat>& samples);

private:
    struct stages;
    std::unique_ptr<stages> d_stages;
};

} // namespace gr::otfsftn::kernel
