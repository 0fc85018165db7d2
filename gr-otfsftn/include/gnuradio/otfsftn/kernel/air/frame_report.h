// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/acquisition.h>
#include <gnuradio/otfsftn/kernel/air/path_model.h>

#include <limits>

namespace gr::otfsftn::kernel
{

/// `undecoded` is a frame behind a good header, before its payload has been tried. A burst of
/// control alone has `no_frames`, and one with another destination is `for_others`.
enum class frame_status {
    ok,
    bad_header,
    other_version,
    unknown_plan,
    bad_payload,
    undecoded,
    no_frames,
    for_others
};

/// All that the receiver made of one frame, or of a burst that gave it none.
struct frame_report {
    frame_status status = frame_status::bad_header; ///< how far it got
    acquisition found;                              ///< where and how its burst was found
    air_header header;                              ///< unless the status is bad_header
    std::vector<uint8_t> payload; ///< header.length bytes; checked only if the status is ok

    double snr = 0;            ///< the received power of a unit symbol over the noise
    double carrier_offset = 0; ///< with the channel's mean Doppler, in cycles per symbol
    /// The SINR that an open-loop symbol has, or would have had, in this burst.
    double open_loop_sinr = 0;
    /// The same at the frequency of each cell, averaged over the burst.
    std::vector<float> cell_snr;
    ///@{
    /// The unbiased symbols' error power against those decoded, if the status is ok, and the
    /// error power that the first LLRs assumed. Both are weighted as after whitening.
    double evm = 0, expected_evm = 0;
    ///@}
    int solver_steps = 0; ///< of conjugate gradients, in the first section

    /// The SINR of a flat channel with this frame's capacity at even power.
    double capacity_sinr = 0;
    /// The SNR in 2 * cell equal bands from 0 up to the symbol rate, averaged over the frame.
    std::vector<float> band_snr;
    double doppler_spread = 0; ///< half the Doppler spectrum's width, in cycles per symbol
    int passes = 0;            ///< of the equaliser and the decoder
    int retransmissions = 0;   ///< that were received before it decoded
    /// If it did not decode at once: what its first ratios and its repairs hold, as a share of what
    /// it carries.
    double information = 0;

    /// The paths that the receiver follows, or null while it follows none.
    std::shared_ptr<const path_model> model = nullptr;
    bool is_tracked = false; ///< the frame's channel is that of those paths
    /// The sender's time at the preamble: as the burst tells it, or else carried on from the last
    /// that did.
    std::optional<uint64_t> sender_time = {};
    bool keeps_time = true; ///< the sender's time has lately run as the receiver's does
    /// If its plan is one that moves: the symbols from the model's time to the preamble.
    std::optional<double> plan_age = {};
    double planned_snr = 0; ///< what such a plan takes the SNR to be
    size_t coded_bits = 0;  ///< of its plan, if that is known

    /// The passes that the receiver can spend in each frame's worth of time. See
    /// receiver::set_budget().
    double budget = std::numeric_limits<double>::infinity();
    double most_passes = 0; ///< that it could have had, as a mean over its burst
    /// It took more passes than its plan should need. They were cheaper than a repair, but `auto`
    /// counts it as a failure, so that they stay rare.
    bool is_laboured = false;

    /// Whether `header` and the channel's measurements are valid.
    bool has_header() const
    {
        return status != frame_status::bad_header && status != frame_status::other_version &&
               status != frame_status::no_frames && status != frame_status::for_others;
    }
};

/// The channel of a simulation, for a receiver with perfect knowledge. Delays and Dopplers are in
/// samples, and the burst's preamble entered the channel at sample `sent`, which is time zero.
struct true_channel {
    std::vector<channel_path> paths; ///< as kernel::channel takes them
    int64_t sent = 0;                ///< in input samples
    double noise_variance = 0;       ///< per complex sample
};

///@{
/// Their names up to version 0.2.0.
using burst_report = frame_report;
using burst_status = frame_status;
///@}

} // namespace gr::otfsftn::kernel
