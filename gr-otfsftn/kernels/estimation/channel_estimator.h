// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/demodulator.h>

#include "kernels/equalization/evd_equalizer.h"
#include "kernels/estimation/section_estimator.h"

namespace gr::otfsftn::kernel
{

/// Above this SNR the data that leaks onto the pilots can outweigh the noise.
constexpr double leakage_snr = 50;

/// Measures a burst's channel and reads its header. One instance per thread.
class channel_estimator
{
public:
    /// Reading the header takes a solver, which is left set to the first section.
    channel_estimator(air_format_ptr format, lmmse_equalizer& solver);

    /// Three ways to a section's channel: from its pilots, from its pilots with the data taken off
    /// them that the solver finds as it is set, and from a simulation's truth.
    channel_estimate estimate(size_t section, const received_burst& burst, effort care);
    channel_estimate refine(size_t section, const received_burst& burst);
    channel_estimate known(size_t section, const received_burst& burst,
                           const true_channel& truth) const;

    /// The header and the measurements, given the first section's channel. The status is
    /// `undecoded` if the header is good.
    burst_report read_header(const received_burst& burst, const channel_estimate& channel,
                             effort care, float excess);

    /// The whole stage. With a good header, it gives each section's channel, and the burst without
    /// its preamble, pilots and header.
    burst_report measure(const received_burst& burst, burst_channel& channel,
                         std::vector<cfloat>& stripped);

private:
    std::optional<air_header> solve_header(effort care, float good_enough);

    air_format_ptr d_format;
    lmmse_equalizer& d_solver;
    section_estimator d_estimator;
    std::optional<section_estimator> d_refiner;
    plan_codec d_codec;
    soft_symbols d_header;
    std::vector<cfloat> d_cancelled;
};

/// Gives a burst its quick estimates ahead of the demodulator, so that another thread can take that
/// share of the work. The demodulator's results are the same with them and without.
void estimate_ahead(const air_format& format, section_estimator& estimator, received_burst& burst);

} // namespace gr::otfsftn::kernel
