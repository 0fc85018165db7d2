// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/measured_frame.h"
#include "kernels/equalization/channel_operator.h"
#include "kernels/framing/slot_filler.h"

namespace gr::otfsftn::kernel
{

/// LMMSE by one FFT a slot, for a channel that stands still over each, but for a carrier
/// offset. One instance per thread.
///
/// Adding the guards around a slot onto its ends makes such a channel circulant. The bins of that
/// FFT are then its eigenmodes, which a `cyclic` plan sends on, and the weights are the paper's D.
class circulant_equalizer
{
public:
    explicit circulant_equalizer(air_format_ptr link) : d_channel(link, pulse_kind::flattened) {}

    /// Writes a section's part of two arrays over the frame, as lmmse_equalizer would. False, with
    /// nothing written, for another precoder than `none` and `cyclic`, or if the channel's changes
    /// within a slot, or the tails that it leaves out, hold more than this share of the noise.
    /// Given the frame's means after the precoder, it solves for what the symbols lack of them,
    /// which has this variance.
    bool solve(const frame_plan& plan, const measured_frame& frame, size_t section,
               float change_share, const cfloat* means, float variance, cfloat* symbols,
               float* errors);

private:
    bool find_taps(const air_format& format, const air_section& section,
                   const channel_estimate& estimate, float allowed_change);
    const std::pair<fft, fft>& transforms(int size);

    /// How the channel turns away from a slot's taps, in radians: at its pilot, and each symbol.
    struct rotation {
        float phase, step;
    };

    channel_operator d_channel;
    slot_filler d_filler;
    reused_matrix d_responses, d_gains, d_slot_taps;
    std::vector<cfloat> d_taps; ///< slots x lags
    std::vector<rotation> d_rotations;
    std::vector<cfloat> d_stripped, d_window, d_folded, d_spectrum, d_response, d_expected;
    std::vector<float> d_errors;
    std::map<int, std::pair<fft, fft>> d_transforms;
};

} // namespace gr::otfsftn::kernel
