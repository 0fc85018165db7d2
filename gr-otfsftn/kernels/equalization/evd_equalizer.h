// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/coding/plan_codec.h>

#include "kernels/equalization/lmmse_equalizer.h"
#include "kernels/precoding/isfft_precoder.h"

namespace gr::otfsftn::kernel
{

/// The equaliser's formula leaves out the band edge, its own short cuts and the radio's faults, so
/// errors exceed it. This is the factor to assume until decoded bursts have shown a better one.
constexpr float usual_excess = 1.25f;

/// The symbols of a burst's payload, by LMMSE on the measured channel. Where that is the channel
/// that an exact plan was made for, each is a multiple of the paper's D z. One instance per thread.
class evd_equalizer
{
public:
    /// The solver is shared, so that a solve which read the header can be carried on.
    explicit evd_equalizer(lmmse_equalizer& solver) : d_solver(solver) {}

    /// Equalises the section that the solver is set to. A closed-loop plan needs the header gone.
    void solve(const frame_plan& plan, const air_section& section, const channel_estimate& channel,
               effort care);

    /// Once all sections are solved: the LMMSE estimates, with their noise scaled by excess.
    void finish(const frame_plan& plan, float excess, soft_symbols& symbols);

    /// The whole stage, on a burst without its pilots and header. An exact plan's symbols come as
    /// the paper's xi sqrt(gamma) x, and others as x, each with its noise. grid receives the
    /// paper's Y, unless it is null.
    void equalize(const frame_plan& plan, const burst_channel& channel, const cfloat* stripped,
                  soft_symbols& symbols, cfloat* grid);

    /// Whether the last payload's symbols could hold its information, given 1 dB more.
    bool within_reach(const frame_plan& plan) const;

private:
    lmmse_equalizer& d_solver;
    std::optional<otfs_transform> d_transform;
    std::vector<cfloat> d_solved;
    std::vector<float> d_errors, d_noise;
};

} // namespace gr::otfsftn::kernel
