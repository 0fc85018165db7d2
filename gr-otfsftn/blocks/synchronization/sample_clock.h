// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/burst_clock.h"

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include <deque>
#include <functional>

namespace gr::otfsftn
{

/// The times of a stream's samples, from its `rx_time` tags. Without any, the first is at zero.
class sample_clock
{
public:
    explicit sample_clock(double sample_rate) : d_sample_rate(sample_rate) {}

    /// Takes all tags of the samples that the synchronizer gets next, of which the first has this
    /// offset. It is told of each gap that the times show.
    void read(const std::vector<tag_t>& tags, uint64_t first, kernel::frame_synchronizer& target);
    /// The same for samples of which the first has this position. on_gap(position, lost) is called.
    void read(const std::vector<tag_t>& tags, uint64_t first, int64_t position,
              const std::function<void(int64_t, uint64_t)>& on_gap);

    /// Of a position in the synchronizer's input. Positions must not go back.
    pmt::pmt_t time_of(int64_t position);

    bool has_times() const { return d_has_times; }
    /// A radio's own rate may be some ppm from the frame's, which adds up between two times.
    double rate() const { return is_direct() ? d_radio_rate : d_sample_rate; }

private:
    /// Whether no resampler lies behind the radio.
    bool is_direct() const;
    /// The samples that are missing between the last time and this one.
    uint64_t lost_before(int64_t position, radio_time time) const;

    const double d_sample_rate;
    double d_radio_rate = 0; ///< by the last `rx_rate` tag, or 0
    std::deque<std::pair<int64_t, radio_time>> d_marks{{0, {0, 0}}};
    bool d_has_times = false;
};

} // namespace gr::otfsftn
