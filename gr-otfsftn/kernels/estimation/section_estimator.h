// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include "kernels/estimation/doppler_analysis.h"

#include <gnuradio/otfsftn/kernel/numerics/lru_cache.h>

namespace gr::otfsftn::kernel
{

/// Estimates the channel of each section from the pilots alone.
///
/// It is a Wiener filter in delay and Doppler, whose delay profile, Doppler spectrum and noise are
/// fitted to those same pilots. So it needs no setting, makes use of a sparse or a slow channel,
/// and serves fractional delays and Dopplers and dense scattering alike. Where the path tracker
/// knows the channel better than that, its paths give the estimate.
class section_estimator
{
public:
    /// It serves every layout of the format's version. See delay_analysis for data_power.
    section_estimator(const air_format& format, double data_power);

    /// The channel of each frame of a burst, or of a head. See doppler_analysis for rounds. Given
    /// its turn, a burst of version 2 starts from the profile of the one before, and hands on its
    /// own. Given how it was found, the pilots in its gaps serve no other section than their own.
    /// Spare channels lend their memory.
    std::vector<burst_channel> estimate(const air_format& format, int frames, const cfloat* symbols,
                                        int rounds, const acquisition& found = {},
                                        channel_track::turn* turn = nullptr,
                                        std::vector<burst_channel> spare = {});

    /// Gives the tracker the pilots of a burst of control alone, and returns its paths, or null.
    std::shared_ptr<const path_model> sound(const air_format& format, const air_header& header,
                                            const received_burst& burst, channel_track::turn& turn);

    /// What a tracker takes of a burst's pilots, up to this symbol. Nothing if they are too few.
    std::optional<look_run> look(const air_format& format, const air_header& header,
                                 const received_burst& burst, int end) const;

    /// A head's channel with no fit at all, by straight lines between its pilots. That is enough
    /// for a header unless the SNR is low.
    void sketch(const air_format& head, const cfloat* symbols, channel_estimate& made);

    /// The turn from one of a head's pilots to the next, in cycles per symbol.
    double drift() const { return d_drift; }

private:
    /// A section, by its pilots' indices.
    struct target {
        int first, last, knots;
        channel_estimate* estimate;
        section_span span;
        int shift; ///< of its frame, in symbols after the first
        burst_channel* frame;
    };

    /// Fits the pilots from this one to the targets' last.
    void fit(const air_format& format, const std::vector<int>& positions, int first_pilot,
             int spacing, std::vector<target> targets, const cfloat* symbols, int rounds,
             const acquisition& found, channel_track::turn* turn);
    /// The Wiener filter's part of that. pilots starts at the first, and turn gets the profile.
    void filter(const delay_components& components, const int* pilots, int spacing,
                const std::vector<target>& targets, int rounds,
                const std::optional<channel_profile>& last, channel_track::turn* turn);
    /// Of pilots at these positions, whose numbers start at the first and repeat with the period.
    matrix windows_of(const air_format& format, const cfloat* symbols, const int* pilots, int count,
                      int first, int period) const;
    look_run looks_of(const air_format& format, const matrix& windows,
                      const delay_components& components, const int* pilots,
                      const acquisition& found) const;
    /// The tracker, once it has followed these pilots, or else null.
    path_tracker* track(const air_format& format, const matrix& windows,
                        const delay_components& components, const int* pilots,
                        const acquisition& found, channel_track::turn& turn) const;
    std::shared_ptr<const doppler_analysis> doppler_for(const std::vector<int>& times, int spacing,
                                                        int band, int knots);

    delay_analysis d_delay;
    std::vector<int> d_head_pilots;
    lru_cache<std::vector<int>, std::shared_ptr<const doppler_analysis>> d_dopplers;
    std::optional<delay_components> d_flat; ///< for sketch()
    std::vector<channel_estimate> d_tracked;
    double d_drift = 0;
};

/// The estimate that perfect knowledge gives. The paths are in symbols from the preamble, and the
/// frame lies this many symbols after the first.
channel_estimate estimate_from_paths(const section_span& span, int shift,
                                     const std::vector<channel_path>& paths, double noise);

} // namespace gr::otfsftn::kernel
