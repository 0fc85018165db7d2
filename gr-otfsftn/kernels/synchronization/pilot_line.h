// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_format.h>

#include <Eigen/Core>

namespace gr::otfsftn::kernel
{

/// Finds the straight line along which a burst's pilots drift in delay.
///
/// Each pilot gives the channel's power over delay. Added up along the right line, these profiles
/// are sharpest. That needs no phase, so it holds at any Doppler shift.
class pilot_line
{
public:
    struct line {
        double offset; ///< the pilot at time t comes offset * t late
        bool is_clear; ///< the later pilots lie on it too
    };
    /// Looks within `reach` of an offset. Takes the burst's samples, their mean power, and the
    /// positions at which the pilots were sent.
    line search(const std::vector<cfloat>& samples, double power, const air_format& format,
                const std::vector<int>& pilots, double centre, double reach);

private:
    /// Delays count half symbols.
    struct profile {
        int time;
        int first; ///< the delay of the first power
        Eigen::ArrayXf powers;

        /// The whole delay that is nearest to a line.
        int delay_on(double offset) const { return std::lround(2 * offset * time); }
        auto from(int delay, int count) const { return powers.segment(delay - first, count); }
    };

    profile measure(const std::vector<cfloat>& samples, const air_format& format, int time,
                    int first, int count);
    /// Adds up the profiles from this one on.
    const Eigen::ArrayXf& fold(double offset, size_t first = 0);
    double refine(double offset);

    int d_width = 0;
    std::vector<profile> d_profiles;
    Eigen::ArrayXf d_folded;
    std::vector<cfloat> d_window, d_matched;
};

} // namespace gr::otfsftn::kernel
