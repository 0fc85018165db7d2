// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include <memory>

namespace gr::otfsftn::kernel
{

/// A trace's legs in a file, as maths/trace_legs.py writes them. Only the leg that is asked for is
/// read, so a trace of any length takes the same memory. Any thread may use it.
class trace_file
{
public:
    /// One path on one leg, in seconds and hertz. The legs follow each other from time zero.
    struct record {
        double begin, end, phase, size, swell, delay, stretch, doppler, drift;
    };

    /// It keeps a copy of the descriptor.
    trace_file(int descriptor, double longest_delay);
    trace_file(const trace_file&) = delete;
    ~trace_file();

    /// The records of the leg in which this time lies, or else of the nearest.
    std::vector<record> leg_at(double seconds) const;
    /// The end of the last leg, after which the first comes again.
    double period() const { return d_period; }
    int descriptor() const { return d_descriptor; }

    const double longest_delay; ///< in seconds

private:
    std::vector<record> read(size_t first, size_t count) const;
    /// The first record whose leg ends after this time.
    size_t first_after(double seconds) const;

    const int d_descriptor;
    size_t d_records;
    double d_period;
};

/// How a trace is played.
struct trace_cue {
    std::shared_ptr<const trace_file> trace;
    double start = 0;  ///< the trace's second that is time zero
    cdouble gain = 1;  ///< on all paths
    double flight = 0; ///< the seconds that are taken off all delays
    double shift = 0;  ///< of the receiver's carrier from time zero on, in Hz

    changing_paths at_rate(double sample_rate) const;
};

/// The paths as they are at a time in samples, with time zero there.
std::vector<channel_path> paths_at(const changing_paths& changing, double time);

} // namespace gr::otfsftn::kernel
