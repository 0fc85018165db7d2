// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/framing/pdu_framer.h"
#include "kernels/link/receive_window.h"

#include <map>
#include <mutex>

namespace gr::otfsftn::kernel
{

/// From each sender's frames to its messages, with the counts. A message that lacks a part is not
/// delivered. Frames must come in the order of the air. One instance per thread.
class reassembler
{
public:
    /// The senders that are followed at once. The one heard longest ago gives way to another.
    static constexpr size_t most_senders = 16;
    /// What their failed frames may hold together. Those heard longest ago give way.
    static constexpr size_t most_failed_bytes = 256 << 20;

    explicit reassembler(int retries, decltype(receive_context::decode) decode);

    /// Takes a frame that has been decoded, or demapped if it carries repairs. It leaves the frame
    /// its buffers, unless it has to wait for repairs.
    void add(received_frame&& frame, burst_outcome& outcome);

    /// At the end of the stream: gives out what waited behind frames that never came.
    void flush(burst_outcome& outcome);

    /// Brings counts() up to date, as flush() does too.
    void publish_counts();
    /// For any thread.
    receiver_counts counts() const;

    frame_log log;

private:
    struct sender {
        int number;
        burst_joiner joiner{};
        std::unique_ptr<receive_window> window{};
        std::optional<uint16_t> last_heard{};
        acquisition message_start{};
        uint16_t next_delivered = 0; ///< the number of the frame that leaves no gap
        bool is_within_pdu = false, is_within_gap = false;
    };

    sender& find(int number, burst_outcome& outcome);
    void take(received_frame&& frame, burst_outcome& outcome);
    void count(const frame_report& report);
    void add_unrepeated(sender& from, frame_report report, burst_outcome& outcome);
    void deliver(sender& from, frame_report report, burst_outcome& outcome);
    void note_gap(sender& from);
    void drain(sender& from, uint16_t before, burst_outcome& outcome);
    void give_up(sender& from, burst_outcome& outcome);
    void limit_failed_frames();
    void open_window(sender& from, const received_frame& frame, burst_outcome& outcome);
    void close_window(sender& from, burst_outcome& outcome);

    receive_context d_shared;
    receiver_counts& d_counts = d_shared.counts;
    lru_cache<int, sender> d_senders{most_senders};
    /// Each sender's last window before the open one. It is empty, and knows what was given out.
    std::map<int, std::unique_ptr<receive_window>> d_closed;
    mutable std::mutex d_mutex;
    receiver_counts d_published;
};

} // namespace gr::otfsftn::kernel
