// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tracking/look_run.h"

#include <gnuradio/otfsftn/kernel/air/path_model.h>

#include <deque>

namespace gr::otfsftn::kernel
{

/// How well some paths explain a run. The energies are per unit symbol.
struct fit_quality {
    Eigen::VectorXd variances; ///< of each row of what is left
    double left = 0;           ///< the energy of that
    double unexplained = 0;    ///< the part of it that is not noise
    double power = 0;          ///< of the channel
};
fit_quality judge(const tracked_channel& channel, const look_run& run, const alignment& own);

/// Measures how well paths predict, by trying earlier models on a run that they never saw.
class prediction_trials
{
public:
    /// Takes the paths as they were just fitted to this run, and keeps them for later trials.
    void add(const tracked_channel& channel, const look_run& run, const fit_quality& fit);
    /// By rising age. There are up to three.
    const std::vector<prediction_error>& errors() const { return d_errors; }

private:
    std::deque<tracked_channel> d_past;
    std::vector<prediction_error> d_errors;
};

} // namespace gr::otfsftn::kernel
