// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/equalization/lmmse_equalizer.h"
#include "kernels/equalization/circulant_equalizer.h"
#include "kernels/precoding/isfft_precoder.h"

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>

namespace gr::otfsftn::kernel
{

/// What a decoder believes of a frame's symbols, without what the equaliser told it.
struct symbol_prior {
    const cfloat* means;
    const cfloat* lead; ///< the solve starts from the means plus this
    float variance;
    bool same_frame;               ///< as in the last call, and with the same estimate
    bool corrects_channel = false; ///< the means also serve as pilots
};

/// The symbols of a frame, by LMMSE on the measured channel. Where that is the channel that an
/// exact plan was made for, each is a multiple of the paper's D z. One instance per thread.
class evd_equalizer
{
public:
    explicit evd_equalizer(air_format_ptr link) : d_solver(link), d_circulant(link) {}

    /// The LMMSE estimates. A prior takes away interference, and corrects the frame's channel.
    /// Returns whether the plan fits the channel, so that its modes leave no such interference.
    bool equalize(const frame_plan& plan, measured_frame& frame, effort care, soft_symbols& symbols,
                  const symbol_prior* prior = nullptr);

    /// Scales the noise that equalize() gave to how far the symbols lie from the plan's
    /// constellations. The formula misses what the modes of a plan leak into each other, and the
    /// short cuts of an easy frame.
    void calibrate(const frame_plan& plan, effort care, soft_symbols& symbols);

    /// Scales what equalize() gave: an exact plan's symbols to the paper's xi sqrt(gamma) x, and
    /// others to x, each with its noise.
    void scale_as_paper(const frame_plan& plan, const measured_frame& frame, effort care,
                        soft_symbols& symbols) const;

    /// Adds the channel as a frame's known symbols show it. The plan must not be dense.
    void add_looks(const frame_plan& plan, const measured_frame& frame, const cfloat* symbols,
                   frame_looks& looks);

    /// The paper's Y, of a frame without its pilots and header.
    void received_grid(const frame_plan& plan, const measured_frame& frame, cfloat* grid);

private:
    void prepare(const frame_plan& plan, measured_frame& frame, size_t section, effort care,
                 const symbol_prior* prior);
    void solve(const frame_plan& plan, const air_section& section, const channel_estimate& channel,
               effort care);

    lmmse_equalizer d_solver;
    std::optional<float> d_set_for; ///< the tail_share, while the solver has the last frame
    circulant_equalizer d_circulant;
    isfft_precoder d_precoder;
    slot_filler d_filler;
    std::optional<otfs_transform> d_transform;
    std::vector<cfloat> d_solved, d_precoded, d_precoded_lead;
    std::vector<float> d_errors, d_variances, d_no_priors;
    soft_symbols d_sample;
    std::vector<uint8_t> d_sample_bits;
};

} // namespace gr::otfsftn::kernel
