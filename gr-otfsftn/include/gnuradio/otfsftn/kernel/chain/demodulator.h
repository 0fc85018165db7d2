// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/plan_codec.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>
#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include <functional>

namespace gr::otfsftn::kernel
{

/// `undecoded` is a burst with a good header, before its payload has been tried.
enum class burst_status { ok, bad_header, other_version, unknown_plan, bad_payload, undecoded };

/// All that the receiver made of one frame, or of a burst whose header failed.
struct burst_report {
    burst_status status = burst_status::bad_header; ///< how far it got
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
    /// error power that the LLRs assumed. Both are weighted as after whitening.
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

    /// Whether `header` and the channel's measurements are valid.
    bool has_header() const
    {
        return status != burst_status::bad_header && status != burst_status::other_version;
    }
};

/// The channel of a simulation, for a receiver with perfect knowledge. Delays and Dopplers are in
/// samples, and the burst's preamble entered the channel at sample `sent`, which is time zero.
struct true_channel {
    std::vector<channel_path> paths; ///< as kernel::channel takes them
    int64_t sent = 0;                ///< in input samples
    double noise_variance = 0;       ///< per complex sample
};

struct received_frame;

/// The stages from a burst's symbols to its checked payloads. One instance per thread.
class demodulator
{
public:
    ///@{
    /// The closed-loop plans that are kept. Dense ones are large, and come seldom.
    static constexpr size_t plan_memory = 64, dense_plan_memory = 12;
    ///@}

    /// It takes every version and layout of this format's link.
    explicit demodulator(air_format_ptr format);
    ~demodulator();

    /// Makes a closed-loop plan known by its id.
    void add_plan(plan_ptr plan);

    /// Is asked for a plan that a header names and that was not added. It returns null for none.
    using plan_finder = std::function<plan_ptr(const air_header&)>;
    /// Replaces the plan_finder. There is none at first.
    void set_plan_finder(plan_finder finder);
    /// The most passes of equaliser and decoder that a frame gets, from 1 to 100.
    void set_max_passes(int passes);

    /// The frame that burst.found names.
    burst_report demodulate(const received_burst& burst, const true_channel* truth = nullptr);

    ///@{
    /// Of the last frame: its plan and its equalised payload, where the header gave them.
    const plan_ptr& plan() const;
    const soft_symbols& symbols() const;
    ///@}

    /// Of the last frame: its channel as discrete paths, in symbols from the first path and from
    /// the carrier offset that acquisition removed. Gains are relative to the burst's level.
    std::vector<channel_path> paths() const;

private:
    friend class receiver;
    friend class parallel_receiver;
    class channel_track& track();
    plan_ptr find_plan(const air_header& header) const;
    void remember(const received_frame& frame);
    std::vector<received_frame> demodulate_all(const received_burst& burst,
                                               const true_channel* truth);

    class state;
    std::unique_ptr<state> d_state;
};

} // namespace gr::otfsftn::kernel
