// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"
#include "kernels/tracking/path_refinement.h"

#include <gnuradio/otfsftn/kernel/air/path_model.h>

namespace gr::otfsftn::kernel
{

/// Follows one sender's paths from burst to burst, by least squares on the looks of its last
/// bursts. docs/tracking.md derives it.
class path_tracker
{
public:
    /// False while it rests from a channel that it could not follow.
    bool is_awake(double time) const { return time >= d_rests_until || time < d_last_heard; }

    /// Takes a burst's pilots. False if no paths explain them, and the rest may then not be called.
    bool follow(look_run pilots);
    /// Takes the decoded frames of an earlier burst.
    void add_frames(look_run frames);

    // Of the last burst.
    path_model model() const;
    /// The channel over a section that lies so many symbols after its place in the first frame.
    channel_estimate estimate(const section_span& span, int shift) const;
    /// Whether its pilots are too few for the paths to rest on them alone.
    bool wants_frames();

private:
    struct fit_quality {
        Eigen::VectorXd variances;
        double left = 0;        ///< the energy of all that is left, per unit symbol
        double unexplained = 0; ///< the part of that which is not noise
        double power = 0;       ///< of the channel
    };
    static fit_quality judge(const tracked_channel& channel, const look_run& run,
                             const alignment& own);

    const look_run& last() const { return d_runs.back(); }
    /// Its noise, and the energy of the paths' errors, both per unit symbol.
    double noise() const;
    double error() const;
    void restart();
    bool is_lost(const fit_quality& predicted);
    void forget_old_runs();
    bool is_refit_due() const;
    void refit();
    void grow(size_t latest);
    void try_predictions();

    tracked_channel d_channel;
    look_history d_runs;
    fit_quality d_fit;
    std::deque<tracked_channel> d_past;
    std::vector<prediction_error> d_errors;
    std::optional<double> d_frames_at; ///< the middle of decoded frames that no fit has seen
    double d_started = 0, d_refitted = 0, d_searched = 0, d_asked = 0, d_last_heard = 0;
    double d_rests_until = 0, d_rest = 0;
    int d_misses = 0, d_poor_fits = 0;
};

} // namespace gr::otfsftn::kernel
