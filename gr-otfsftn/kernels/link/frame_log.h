// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/link/reception.h>

#include <atomic>
#include <map>
#include <mutex>

namespace gr::otfsftn::kernel
{

/// Keeps a record of each frame that a reassembler takes, and of each that it should have taken.
class frame_log
{
public:
    ///@{
    /// For any thread. Until it is started, it keeps nothing.
    void start(air_format_ptr link);
    std::vector<frame_record> take();
    ///@}

    /// A frame has decoded while another, or the same, is being added.
    void note_decoded(const frame_report& report);
    /// Takes a frame as it was first heard, once it has been added. The format may be null.
    void add(const frame_report& report, const air_format* format, bool is_duplicate);

private:
    /// A sender's frame with the highest number so far.
    struct newest {
        uint16_t sequence;
        int epoch;
        double time;
    };
    frame_record record_of(const frame_report& report, const air_format* format) const;
    void add_missed(const air_header& header, double time);

    std::atomic<bool> d_is_started = false;
    std::vector<frame_record> d_decoded;
    std::map<int, newest> d_senders;
    std::mutex d_mutex;
    air_format_ptr d_link;
    std::vector<frame_record> d_records;
};

/// Whether a step of the frames' numbers is of a sender that has started again, and lost nothing.
inline bool is_fresh_start(uint16_t sequence, int16_t step)
{
    return sequence == 0 && (step < 0 || step >= 256);
}

} // namespace gr::otfsftn::kernel
