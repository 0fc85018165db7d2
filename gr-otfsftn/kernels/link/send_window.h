// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/link/acknowledgement.h"
#include "kernels/link/link_clock.h"

#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

#include <deque>

namespace gr::otfsftn::kernel
{

/// The frames that a sender has yet to hear of, and what it owes the receiver.
///
/// It never waits for ever. After `retries` polls in a row it takes the receiver to be gone, and
/// keeps only its latest burst until an acknowledgement comes again.
class send_window
{
public:
    struct entry {
        air_header header;
        plan_ptr plan; ///< null for one that was only for its moment
        frame_code code;
        std::vector<uint8_t> payload;
        int retransmissions = 0;
        int pieces = 1;       ///< of PDUs
        uint64_t sent_at = 0; ///< the samples before its first burst
    };

    send_window(const link_settings& settings, int frames, link_clock& clock);

    void keep(entry frame);
    /// Frames that may still be sent before the oldest must be confirmed.
    int room() const
    {
        return d_link_is_down ? d_frames : d_frames - static_cast<int>(d_kept.size());
    }
    /// Before a burst's first new frame.
    void begin_data();

    /// Gives up the frames that were first sent before so many samples. Returns whether that left
    /// none, though there were some, or the position has yet to come.
    bool abandon_before(uint64_t position);
    /// Counts a PDU that will not be sent to its end, once no frame is kept.
    void abandon_unsent();
    /// About the payload that the acknowledgements so far have asked for, and have yet to get.
    size_t owed_bytes() const;

    void take(const acknowledgement& message);
    /// Once the clock has passed a burst.
    void note_burst();
    /// When to poll, if nothing has come by then. Nothing once no frame awaits an answer.
    std::optional<uint64_t> deadline() const;

    /// Frames in a row that are to be sent again whole. joins(others, next) says whether one more
    /// may go with them.
    using frame_list = std::vector<const entry*>;
    frame_list take_resends(const std::function<bool(const frame_list&, const entry&)>& joins);
    /// The oldest acknowledgement that still wants shares. There must be no resends.
    std::optional<acknowledgement> take_grant();
    /// After the deadline: the newest frame, and the redundancy version to send it in.
    std::optional<std::pair<const entry*, int>> take_poll();

    /// Null for a frame that is not kept, or that has had its retries.
    const entry* offered(uint16_t sequence);
    /// Fills in the fields of a burst's header that are about retransmission.
    void stamp(air_header& header) const;

    sender_counts counts;

private:
    /// The latest that was heard of one run of a receiver.
    struct session {
        uint32_t number, counter, lost;
    };

    /// A burst with new frames, whose answer will give a round trip.
    struct departure {
        uint16_t sequence; ///< of its first new frame
        uint64_t end;
        bool was_polled = false;
    };

    uint64_t poll_interval() const;
    void time_round_trip(const acknowledgement& message);
    entry* find(uint16_t sequence);
    bool follow(const acknowledgement& message);
    bool spend_retry(uint16_t sequence);
    void begin_grant();
    void drop_grant();
    void drop_oldest();
    void abandon_all_but(size_t newest);

    const link_settings d_settings;
    const int d_frames;
    link_clock& d_clock;
    std::deque<departure> d_departures;
    std::optional<uint16_t> d_departing;
    std::deque<entry> d_kept;
    uint16_t d_base = 0;
    std::deque<acknowledgement> d_grants;
    std::deque<uint16_t> d_resends; ///< of the first grant
    bool d_grant_is_begun = false;
    std::deque<session> d_sessions; ///< the one in force first
    uint32_t d_answers = 0;
    uint64_t d_last_activity = 0;
    int d_timeouts = 0, d_long_timeouts = 0; ///< in a row, and those that outlasted the patience
    bool d_link_is_down = false;
    int d_last_polls = 0; ///< that are yet to be sent, once the link is down
    uint16_t d_receivers_base = 0;
    bool d_is_within_abandoned = false; ///< the oldest frame goes on with a PDU that was counted
};

} // namespace gr::otfsftn::kernel
