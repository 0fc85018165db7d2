// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/acquisition.h>

#include "kernels/numerics/stopwatch.h"
#include "kernels/tracking/sender_track.h"

#include <atomic>
#include <future>
#include <map>

namespace gr::otfsftn::kernel
{

/// How the channel's power is spread over delay.
struct delay_spectrum {
    matrix powers;     ///< in each cell of one symbol, and last the noise
    double centre = 0; ///< the mean delay that the pilots showed, in cells
};

/// How the channel's power is spread over Doppler, on twice the pilot rate.
struct doppler_spectrum {
    matrix powers;    ///< which add up to 1, and are zero outside the band
    int first = 0;    ///< the band's lowest frequency, by its index
    double level = 0; ///< their sum before that, against the power that the delays' fit expects
};

/// What the fit to one burst's pilots gives the next to start from. The channel's gains may change
/// within a burst, but its delays and Dopplers last for many.
struct channel_profile {
    delay_spectrum delays;
    doppler_spectrum spectrum;
    int spacing = 0;        ///< of the pilots
    int tracked_bursts = 0; ///< since the track last began anew
};

/// Hands the profile and the paths from each burst of a sender to its next. Threads that work on
/// neighbouring bursts wait for each other here, so the results are the same for any number of
/// them. While they wait, they help the one whose turn it is to fit the paths.
class channel_track
{
    struct entry {
        channel_profile profile;
        int64_t start;
        double carrier_offset;
        std::shared_ptr<sender_track> sender = nullptr; ///< which only one turn at a time has
    };
    using entry_ptr = std::shared_ptr<const entry>;
    using tally = std::shared_ptr<std::atomic<int64_t>>; ///< of nanoseconds

public:
    /// One burst's place in the order. One that is dropped unused breaks the track.
    class turn
    {
    public:
        turn(turn&&) = default;
        ~turn() { finish(d_after && d_own.sender ? std::make_shared<entry>(d_own) : nullptr); }

        /// Waits for the burst before. Gives its profile, with the spectrum moved to this burst's
        /// carrier, or nothing if a new fit is due.
        std::optional<channel_profile> take();
        /// Waits likewise. It may be used until the turn is handed on.
        sender_track& sender();
        void hand_on(channel_profile profile);
        /// For a burst that has no profile of its own to give.
        void skip();

        shared_loops& loops() { return *d_loops; }

        /// The paths of a burst with more SNR than this are not followed.
        double most_tracked_snr = INFINITY;
        /// For a caller that can give the burst's decoded frames.
        std::shared_ptr<frames_offer> offer;

    private:
        friend class channel_track;
        turn(std::shared_future<entry_ptr> before, const acquisition& found, tally spent,
             std::shared_ptr<shared_loops> loops);
        /// The burst before, once that has ended its turn.
        entry_ptr await();
        void finish(entry_ptr last);

        std::shared_future<entry_ptr> d_before;
        std::unique_ptr<std::promise<entry_ptr>> d_after;
        entry d_own;
        tally d_spent;
        std::optional<stopwatch> d_held; ///< since it last waited
        std::shared_ptr<shared_loops> d_loops;
        double d_shared_before = 0; ///< their seconds by then
    };

    /// One thread calls this, for each burst in order.
    turn next(const acquisition& found);
    /// For which turns have been held so far, apart from the loops that others could share.
    double seconds() const { return *d_spent * 1e-9; }

private:
    const tally d_spent = std::make_shared<tally::element_type>(0);
    struct queue {
        std::shared_future<entry_ptr> last;
        std::shared_ptr<shared_loops> loops = std::make_shared<shared_loops>();
    };
    std::map<int, queue> d_queues; ///< by sender
};

} // namespace gr::otfsftn::kernel
