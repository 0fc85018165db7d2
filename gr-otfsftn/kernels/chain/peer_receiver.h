// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/receiver.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

/// A station's receiver: from samples to what the bursts of its one peer came to. It spends nothing
/// on decoding any other. One thread drives it, and any may read what it has seen.
class peer_receiver
{
public:
    struct heard_burst {
        uint64_t position; ///< of the samples, lost ones too, after which it was whole
        burst_outcome outcome;
    };
    /// The bursts that were not from the peer to this station, and what the last one said.
    struct strangers {
        uint64_t bursts = 0, position = 0;
        int version = 0, sender = 0;
        std::optional<int> destination = {};
    };
    using observer = std::function<void(const burst_outcome&)>;

    peer_receiver(air_format_ptr format, int address, int peer);
    ~peer_receiver() { decoder->stop(); }

    const std::shared_ptr<receiver> decoder;

    /// With more than one, outcomes come some time after the push() that completes their burst.
    void set_threads(int threads);
    /// It is shown each outcome, on the thread that made it. Any thread may call this.
    void set_observer(observer watch);

    /// Takes the samples that follow so many lost ones.
    void push(const cfloat* samples, size_t n, uint64_t lost);
    std::vector<heard_burst> take();
    /// Waits for all outcomes. One more follows them, with the PDUs that waited behind lost frames.
    void flush();

    input_statistics statistics() const;
    strangers others() const;

private:
    bool admits(const acquisition& found);
    void keep(burst_outcome outcome);
    void drain();

    const int d_address, d_peer;
    frame_synchronizer d_synchronizer;
    uint64_t d_position = 0;

    mutable std::mutex d_mutex;
    observer d_observer;
    std::deque<uint64_t> d_awaited; ///< the position of each burst that is being decoded
    std::vector<heard_burst> d_heard;
    input_statistics d_statistics;
    strangers d_others;
};

} // namespace gr::otfsftn::kernel
