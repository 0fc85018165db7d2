// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"
#include "kernels/tracking/fit_quality.h"
#include "kernels/tracking/path_refinement.h"

namespace gr::otfsftn::kernel
{

/// Follows one sender's paths from burst to burst, by least squares on the looks of its last
/// bursts. docs/tracking.md derives it. Times count the receiver's symbols.
class path_tracker
{
public:
    /// It may work so many times as hard as beside a decoder in real time.
    explicit path_tracker(double effort = 1) : d_effort(effort) {}

    /// False while it rests from a channel that it could not follow.
    bool is_awake(double time) const { return time >= d_rests_until || time < d_last_heard; }

    /// Takes a burst's pilots. If no paths explain them, it returns false, and the methods about
    /// the last burst may not be called.
    bool follow(look_run pilots, shared_loops& loops);
    /// Takes the decoded frames of an earlier burst.
    void add_frames(look_run frames);

    /// As they were last fitted, which was at their epoch. There may be none.
    const tracked_channel& channel() const { return d_channel; }

    /// The middle of the oldest burst that they were fitted to.
    double history_start() const { return d_runs.front().middle; }

    // Of the last burst.
    path_model model() const;
    /// Whether the paths foresaw it. Enough of them can explain any one burst after the fact.
    bool is_proven() const { return d_is_proven; }
    /// The channel over a section that lies so many symbols after its place in the first frame.
    void estimate(const section_span& span, int shift, channel_estimate& made) const;
    /// Whether its pilots are so few that its frames should be added too.
    bool wants_frames();

private:
    const look_run& last() const { return d_runs.back(); }
    double noise() const { return d_noise / (last().level * last().level); }
    void restart();
    /// Aligns a burst with the paths. False if it is to be passed over.
    bool meet(look_run& pilots);
    void forget_old_runs();
    bool forget_before_change();
    double notable() const;
    bool fits_badly() const { return d_fit.unexplained > notable(); }
    bool is_strained() const;
    bool is_outrun() const;
    bool lacks_paths() const;
    double lifetime() const;
    bool is_refit_due() const;
    double refine(int steps, bool prunes)
    {
        return kernel::refine(d_channel, d_runs, steps, prunes, *d_loops);
    }
    void refit();
    void search();
    void grow(size_t latest);
    void rebuild(bool takes_weak);
    void measure_noise();

    double d_effort;
    shared_loops* d_loops = nullptr; ///< within follow()
    tracked_channel d_channel;
    look_history d_runs;
    fit_quality d_fit; ///< of the last run
    prediction_trials d_trials;
    bool d_is_proven = false;
    double d_noise = 1;                 ///< before the level
    std::optional<double> d_frames_at;  ///< the middle of the latest decoded frames
    std::optional<double> d_changed_at; ///< that of a burst which showed a sudden change
    /// When each was last done.
    double d_started = 0, d_refitted = 0, d_searched = 0, d_rebuilt = 0, d_asked = 0;
    double d_last_heard = 0, d_rests_until = 0, d_rest = 0;
    double d_debt = 0; ///< the work of searches and rebuilds that time has not yet paid for
    int d_misses = 0, d_poor_fits = 0; ///< in a row
};

} // namespace gr::otfsftn::kernel
