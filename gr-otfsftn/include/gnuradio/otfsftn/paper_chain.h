// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/guarded_block.h>
#include <gnuradio/otfsftn/plan.h>

/// The five blocks of the paper. Each takes and gives frames that start at a `packet_len` tag.
namespace gr::otfsftn
{

/// Symbols x to time-domain symbols s = ISFFT(U sqrt(Gamma) x), by the frame's plan. The optional
/// second output is the delay-Doppler grid X_p.
class isfft_precoder : public guarded_block
{
public:
    using sptr = std::shared_ptr<isfft_precoder>;
    /// Each frame's `plan` tag gives the precoder.
    static sptr make();

protected:
    using guarded_block::guarded_block;
};

/// Time-domain symbols to samples: the cyclic prefix, then the pulse with both its tails.
/// A frame's plan, if it has one, sets the length of the prefix. A burst from a burst_framer gets
/// no prefix.
class ftn_pulse_shaper : public guarded_block
{
public:
    using sptr = std::shared_ptr<ftn_pulse_shaper>;

    /// With a back-off, a burst's RMS level lies that many dB below full scale, and samples are
    /// clipped there. Without one, symbols have unit energy.
    static sptr make(const frame_shape& shape, std::optional<double> backoff_db = std::nullopt);

    /// The samples so far whose I or Q was cut to full scale.
    virtual uint64_t clipped_samples() const = 0;

protected:
    using guarded_block::guarded_block;
};

/// Samples to the matched filter's outputs z, one a symbol, without the prefix.
/// A stream with no tags is taken as frames back to back. A burst from a frame_synchronizer is
/// also whitened and levelled.
class matched_filter : public guarded_block
{
public:
    using sptr = std::shared_ptr<matched_filter>;

    /// With plans of its own, the receiver tags each frame with them and needs no `plan` tag.
    /// It gives up if a `plan_check` tag shows that the transmitter used another.
    static sptr make(const frame_shape& shape, plan_source plans = {});

protected:
    using guarded_block::guarded_block;
};

/// Matched-filter outputs z to modes D SFFT(z), free of interference and with uncorrelated noise.
/// After a channel_estimator it is LMMSE on the measured channel. The optional second output is the
/// delay-Doppler grid Y.
class evd_equalizer : public guarded_block
{
public:
    using sptr = std::shared_ptr<evd_equalizer>;
    /// Each frame's tags give the plan and the channel.
    static sptr make();

protected:
    using guarded_block::guarded_block;
};

/// Modes to ln P(0)/P(1) for each coded bit, by each mode's gain, noise and order.
class llr_demapper : public guarded_block
{
public:
    using sptr = std::shared_ptr<llr_demapper>;

    /// The alternative to exact ratios is the max-log rule.
    static sptr make(bool exact = true);

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
