// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/measured_frame.h"
#include "kernels/equalization/evd_equalizer.h"
#include "kernels/estimation/noise_meter.h"
#include "kernels/estimation/section_estimator.h"

namespace gr::otfsftn::kernel
{

/// Reads a burst's header and measures its channel. One instance per thread.
class channel_estimator
{
public:
    /// Given an address, it leaves the bursts for others alone.
    explicit channel_estimator(air_format_ptr link, std::optional<int> address = std::nullopt);

    struct head_reading {
        std::optional<air_header> header; ///< without a layout that the link cannot have
        double drift;                     ///< the carrier offset that is left, in cycles per symbol
        int first_path;                   ///< its delay, in symbols
    };
    /// Takes head().received_symbols() of a burst of version 2. In haste it first tries without a
    /// fit of the channel.
    head_reading read_head(const cfloat* symbols, bool in_haste = false);
    const air_format& head() const { return d_head; }

    /// The link in a layout. The same one is given again for as long as it is in use.
    air_format_ptr format_of(const air_layout& layout);

    /// The whole stage: each frame, with the status `undecoded`. A burst that has none for this
    /// receiver gives one, which has only its report. For a chain that cannot come back for another
    /// pass, the estimate takes more care and the pilots are subtracted. Spare frames lend their
    /// memory.
    std::vector<measured_frame> measure(const received_burst& burst, bool single_pass,
                                        const true_channel* truth, channel_track::turn turn,
                                        std::vector<measured_frame> spare = {});

    /// See section_estimator::look(). The burst has a header that can be read.
    std::optional<look_run> look(const received_burst& burst, int end);

    /// See receiver::set_tracking().
    void set_tracking(std::optional<bool> tracks) { d_tracks = tracks; }

    /// The first estimate of a burst of version 1, which measure() takes from burst.found.
    burst_channel estimate_ahead(const received_burst& burst);

private:
    measured_frame measure_first_version(const received_burst& burst, const true_channel* truth);
    std::vector<measured_frame> split(const received_burst& burst, const air_header& header,
                                      std::vector<burst_channel> channels, bool is_true,
                                      std::vector<measured_frame> frames = {});
    double unbiased_noise(const received_burst& burst, const air_format& format,
                          const std::vector<burst_channel>& channels);
    section_estimator& estimator(const air_format& format, bool cancelled);
    void set(const measured_frame& frame, size_t section);
    const channel_estimate& set_head(const cfloat* symbols, bool in_haste = false);
    void add_header_symbols(const air_format& format, float good_enough);
    std::optional<air_header> read_header(const air_format& format);
    void read_control(const received_burst& burst, air_header& header);
    /// Of a burst with no frames, once its control has been read.
    double control_snr(const received_burst& burst, const air_header& header);
    void refine(const received_burst& burst, std::vector<measured_frame>& frames);
    void survey(measured_frame& frame);
    void strip(measured_frame& frame);

    air_format_ptr d_link;
    std::optional<int> d_address;
    std::optional<bool> d_tracks;
    air_format d_head;
    lru_cache<air_layout, air_format_ptr> d_formats;
    std::optional<section_estimator> d_estimators[2][2];
    std::optional<pilot_noise_meter> d_pilot_meter;
    std::optional<preamble_noise_meter> d_preamble_meters[2];
    channel_estimate d_head_channel;
    lmmse_equalizer d_solver;
    channel_operator d_channel;
    reused_matrix d_powers;
    plan_codec d_codec;
    soft_symbols d_header;
    std::vector<cfloat> d_work;
};

} // namespace gr::otfsftn::kernel
