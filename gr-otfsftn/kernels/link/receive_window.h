// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/framing/received_frame.h"
#include "kernels/link/acknowledgement.h"
#include "kernels/link/frame_log.h"

#include <gnuradio/otfsftn/kernel/framing/plan_codec.h>
#include <gnuradio/otfsftn/kernel/link/reception.h>

#include <deque>
#include <functional>

namespace gr::otfsftn::kernel
{

/// Adds a frame that has decoded to the counts.
inline void count_delivery(const frame_report& report, receiver_counts& counts)
{
    // A frame without symbols of its own has no EVM, and leaves the mean as it is.
    counts.evm_sum += std::isnan(report.evm)
                          ? counts.evm_sum / std::max<uint64_t>(counts.frames_ok, 1)
                          : report.evm;
    ++counts.frames_ok;
    counts.closed_loop_frames += report.header.plan_id != 0;
    if (report.header.content == air_content::pdu)
        counts.payload_bytes += report.header.length;
}

/// What the windows of one receiver share.
struct receive_context {
    int retries;
    /// Tries frames again that have been repaired, in any order or side by side.
    std::function<void(const std::vector<received_frame*>&)> decode;
    frame_log& log;
    plan_codec codec{};
    receiver_counts counts{};
};

/// One retransmitting sender's frames, from the oldest that is not yet settled. It keeps those that
/// failed, asks for what they lack, and gives out the rest once and in order.
class receive_window
{
public:
    /// Starts at the oldest frame that this header's sender keeps.
    receive_window(const air_header& header, int frames, receive_context& shared);

    /// Whether a header is of the same run of the same sender.
    bool is_of(const air_header& header) const;

    /// Takes a frame that has been decoded, or demapped if it carries repairs.
    void add(received_frame&& frame);

    /// After a burst's last frame: gives up what is out of tries, and asks for the rest.
    acknowledgement acknowledge(const air_header& last);
    /// Gives up every frame that has not decoded, and all that serves to repair them.
    void give_up();
    /// Keeps the oldest failed frames that fit so many bytes, and returns the bytes left over. The
    /// others will be asked for whole.
    size_t keep_within(size_t bytes);
    /// The next frame in order that has decoded, if all before it are settled.
    std::optional<frame_report> pop();
    /// The number of the oldest frame that pop() has neither given nor passed over.
    uint16_t base() const { return d_state.base - d_ready.size(); }

private:
    struct entry {
        std::optional<received_frame> frame; ///< once heard; only its report once it has decoded
        bool is_settled = false;
        int tries = 0;    ///< requests that the sender has answered, even if the answer was lost
        int arrivals = 0; ///< of the frame or a share of it, even those that a poll brought
        int failures = 0; ///< of the decoder, on the ratios that are held
        std::optional<uint32_t> asked_in; ///< the counter of the acknowledgement that is under way
        bool has_waited = false;
        size_t ring_position = 0;
        double repair_spacing = 0; ///< of the sparsest pilots that a repair had
        size_t waiting_pieces = 0; ///< of a packed frame that has decoded ahead of its turn
    };

    entry* find(uint16_t sequence);
    void pass_settled();
    void pass_over(int frames);
    void begin_burst(const air_header& header);
    void add_data(entry& known, received_frame&& frame);
    void add_repairs(const received_frame& frame);
    void expect_moved(const received_frame& carrier);
    void start_afresh(entry& known, frame_code code, frame_report report);
    void drop_misleading(entry& known);
    bool has_room_for(entry& decoded);
    void judge(entry& known);
    static void forget(entry& known);
    void lose(entry& known);
    size_t wanted_bits(const entry& known) const;

    const int d_frames;
    receive_context& d_shared;
    acknowledgement d_state; ///< with the base, and without requests
    std::deque<entry> d_entries;
    size_t d_waiting_pieces = 0; ///< of all entries
    std::deque<frame_report> d_ready;
    std::deque<acknowledgement> d_grants; ///< under way, the oldest first
    std::optional<acknowledgement> d_answered;
    std::vector<float> d_repair_llr;
    int d_repair_frames = 0; ///< that those are of
    int64_t d_burst_start = -1;
    size_t d_frame_bits = 0;          ///< of the latest plan
    double d_doppler_spread = 0;      ///< of the latest frame
    double d_information_per_bit = 1; ///< of the latest frames that failed or repaired
};

} // namespace gr::otfsftn::kernel
