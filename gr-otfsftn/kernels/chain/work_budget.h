// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/acquisition.h>

#include <cmath>
#include <mutex>

namespace gr::otfsftn::kernel
{

/// How much work a receiver may do, in passes of the decoder for each frame's worth of time. That
/// is stated, or behind a radio it follows from what passes have cost. Any thread may use it.
class work_budget
{
public:
    /// See receiver::set_budget().
    void set(std::optional<double> passes);
    /// See receiver::set_real_time(). A rate of 0 ends the measuring.
    void set_sample_rate(double rate);
    void set_threads(int threads);
    void set_arrears(double seconds);

    /// What one burst may take.
    struct allowance {
        double budget = INFINITY; ///< as in frame_report
        double passes = INFINITY; ///< of all its frames
        bool is_thrifty = true;   ///< passes that promise little are left out
        bool is_measured = false; ///< the processor has set the budget
    };
    /// For each burst in order, with the samples of one of its frames, and the seconds that it has
    /// waited for a thread.
    allowance allow(const acquisition& found, int frame_samples, double waited);
    /// Takes so many seconds of a thread, which went into so many passes.
    void note_work(double seconds, int passes);

private:
    std::mutex d_mutex;
    std::optional<double> d_stated;
    double d_sample_rate = 0, d_arrears = 0;
    int d_threads = 1;
    double d_seconds = 0, d_passes = 0; ///< of the recent work
    std::optional<int64_t> d_last_end;  ///< of the last burst's frames, in samples
    double d_carried = 0;               ///< the part of a pass that it could not use
};

} // namespace gr::otfsftn::kernel
