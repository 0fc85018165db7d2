// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/pilot_line.h"

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include <deque>

namespace gr::otfsftn::kernel
{

/// Measures how far each sender's sample clock is from ours, and resamples its bursts.
///
/// With the offset e, the symbol that was sent at time t arrives at (1 + e) t. The estimator can
/// follow a drift of a symbol or two within a burst, but 500 ppm move a full one's end by 14.
class clock_tracker
{
public:
    /// Takes a burst's samples, without their carrier offset, and its pilots' positions. A burst
    /// that goes on an unbroken stream is seldom measured, once the sender's clock is known.
    void measure(const std::vector<cfloat>& samples, const air_format& format,
                 const std::vector<int>& pilots, const acquisition& found, bool goes_on);

    /// The symbols by which a burst of this sender and of so many is expected to be longer.
    int stretch(const acquisition& found, int symbols) const;

    /// Makes the samples those of so many symbols by the sender's clock, and moves found.gaps with
    /// them. Returns the offset if it is beyond doubt and worth a word to the user, and else 0.
    double correct(std::vector<cfloat>& samples, int symbols, int sps, acquisition& found);

private:
    struct reading {
        double offset;
        double weight; ///< the square of the symbols that it was measured over
    };
    struct sender_clock {
        std::deque<reading> readings;
        size_t looks = 0;
        int64_t next_look = 0;        ///< the sample from which a short burst is measured again
        double offset = 0, error = 0; ///< their mean, and its standard error
        bool has_doubt = false;       ///< the last reading disagreed, and was left out

        void add(reading latest);
        /// The offset, or 0 if it is in doubt or does no harm within so many symbols.
        double to_undo(int symbols) const;
    };

    std::map<int, sender_clock> d_senders;
    pilot_line d_line;
    std::vector<cfloat> d_padded;
};

} // namespace gr::otfsftn::kernel
