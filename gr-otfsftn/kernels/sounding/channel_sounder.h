// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/estimation/channel_estimator.h"
#include "kernels/sounding/snapshots.h"
#include "kernels/tracking/path_tracker.h"

#include <deque>

namespace gr::otfsftn::kernel
{

/// A burst, and what the tracker made of it.
struct sounded_burst {
    received_burst burst;
    int end; ///< its symbols are whole up to this one
    double snr = NAN;
    double pilot_spacing = 0; ///< in symbols
    /// At its first pilot, in its middle and at its last pilot. Empty if the tracker's paths do not
    /// explain it.
    std::vector<snapshot> snapshots = {};
    /// If they were tried on it: what the paths of each of channel_sounder::ages ago miss, as a
    /// share of the channel's power. It is NaN where the recording is not yet so old.
    std::vector<double> prediction_errors = {};
};

/// Measures one sender's channel from the pilots of its bursts, and decodes no payload. Unlike a
/// receiver it can wait, so each burst gets the paths that the bursts on both sides of it show.
class channel_sounder
{
public:
    /// In symbols: 5 to 500 ms at 3.84 MHz.
    static constexpr std::array<double, 7> ages{19200, 38400, 76800, 192e3, 384e3, 768e3, 1920e3};

    /// Without a sender, it takes the first that it hears.
    channel_sounder(air_format_ptr link, std::optional<int> sender);

    /// Takes the next burst, whose symbols from `end` on are not the signal's. Returns those that
    /// are now settled, in order.
    std::vector<sounded_burst> add(received_burst burst, int end);
    /// The rest, at the end of the stream.
    std::vector<sounded_burst> flush() { return release(INFINITY); }

    std::optional<int> sender;
    uint64_t bad_headers = 0;
    std::map<int, uint64_t> others; ///< the bursts of each other sender

private:
    struct waiting {
        sounded_burst made;
        std::optional<look_run> looks;
        double least_cost = INFINITY; ///< of any paths that were tried on it
        std::optional<tracked_fit> fit = {};
    };

    std::optional<air_header> header_of(const received_burst& burst);
    void follow(waiting& newest);
    void reach_back(tracked_channel channel, double start);
    /// Whether the burst takes these paths, which were fitted to bursts from `start` on.
    bool offer(const tracked_channel& channel, double start, waiting& one) const;
    std::vector<double> try_predictions(const look_run& run);
    std::vector<sounded_burst> release(double now);

    const air_format_ptr d_link;
    channel_estimator d_estimator;
    path_tracker d_tracker;
    shared_loops d_loops;
    std::deque<waiting> d_waiting;
    /// What the tracker had after the burst at each time.
    std::deque<std::pair<double, tracked_channel>> d_past;
    double d_offered = -1, d_matures_at = 0, d_tried = -INFINITY;
    bool d_is_lasting = false; ///< the tracker's earlier paths have predicted well
};

} // namespace gr::otfsftn::kernel
