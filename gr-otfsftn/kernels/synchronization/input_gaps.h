// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include <deque>

namespace gr::otfsftn::kernel
{

/// Where the input lost samples, and the silence that was put in their place. Positions in the
/// *stream* count that silence, and those in the *input* do not.
class input_gaps
{
public:
    /// So many samples are missing before this one of the input.
    void expect(uint64_t sample, uint64_t lost) { d_expected[sample] += std::min(lost, longest); }
    /// The samples that are missing before this one. They are given once.
    uint64_t take(uint64_t sample);
    /// All that take() has given.
    int64_t lost() const { return d_lost; }
    /// From this sample of the input to the next gap.
    uint64_t samples_left(uint64_t sample) const
    {
        return d_expected.empty() ? UINT64_MAX : d_expected.begin()->first - sample;
    }

    /// Silence was put at this position of the stream, after all that was put so far.
    void fill(int64_t first, int64_t count);
    /// Where the last silence ends.
    int64_t last_end() const { return d_last_end; }
    void forget_before(int64_t position);

    /// The symbols of silence among so many samples of the stream, counted from the first.
    std::vector<symbol_range> within(int64_t first, int64_t count, int sps) const;
    int64_t in_input(int64_t position) const;

private:
    /// More than any burst has, and too little for sums to overflow.
    static constexpr uint64_t longest = 1 << 30;

    std::map<uint64_t, uint64_t> d_expected;
    std::deque<std::pair<int64_t, int64_t>> d_filled; ///< first and end
    int64_t d_forgotten = 0;                          ///< samples of silence before those
    int64_t d_last_end = 0, d_lost = 0;
};

} // namespace gr::otfsftn::kernel
