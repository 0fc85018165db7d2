// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/retransmission/acknowledgement.h"

#include <gnuradio/otfsftn/kernel/chain/transmitter.h>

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
        plan_ptr plan;
        std::vector<uint8_t> payload;
        int retransmissions = 0;
    };

    send_window(const link_settings& settings, int frames);

    void keep(entry frame);
    /// Frames that may still be sent before the oldest must be confirmed.
    int room() const { return d_is_alone ? d_frames : d_frames - static_cast<int>(d_kept.size()); }
    bool is_settled() const { return d_kept.empty() || (d_is_alone && !d_last_polls); }
    /// Before a burst's first new frame.
    void begin_data();

    void take(const acknowledgement& message, double now);
    void note_burst(double now) { d_last_activity = now; }
    /// When to poll, if nothing has come by then.
    double deadline() const;

    /// Frames in a row, of one plan, that are to be sent again whole.
    std::vector<const entry*> take_resends(size_t most);
    /// The oldest acknowledgement that still wants shares. There must be no resends.
    std::optional<acknowledgement> take_grant();
    /// After the deadline: the newest frame, and the redundancy version to send it in.
    std::optional<std::pair<const entry*, int>> take_poll(double now);

    /// Null for a frame that is not kept, or that has had its retries.
    const entry* offered(uint16_t sequence);
    /// Fills in the fields of a burst's header that are about retransmission.
    void stamp(air_header& header) const;

    const sender_counts& counts() const { return d_counts; }

private:
    /// The latest that was heard of one run of a receiver.
    struct session {
        uint32_t number, counter, lost;
    };

    entry* find(uint16_t sequence);
    bool follow(const acknowledgement& message);
    bool spend_retry(uint16_t sequence);
    void begin_grant();
    void drop_grant();
    void drop_oldest();
    void abandon_all_but(size_t newest);

    const link_settings d_settings;
    const int d_frames;
    std::deque<entry> d_kept;
    uint16_t d_base = 0;
    std::deque<acknowledgement> d_grants;
    std::deque<uint16_t> d_resends; ///< of the first grant
    bool d_grant_is_begun = false;
    std::deque<session> d_sessions; ///< the one in force first
    uint32_t d_answers = 0;
    double d_last_activity = 0;
    int d_timeouts = 0;
    bool d_is_alone = false;
    int d_last_polls = 0; ///< that are yet to be sent, once it is alone
    uint16_t d_receivers_base = 0;
    sender_counts d_counts;
};

} // namespace gr::otfsftn::kernel
