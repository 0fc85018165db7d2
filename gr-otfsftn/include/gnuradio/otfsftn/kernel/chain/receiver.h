// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/demodulator.h>
#include <gnuradio/otfsftn/kernel/link/reception.h>
#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>
#include <gnuradio/otfsftn/kernel/precoding/moving_plan.h>

#include <atomic>

namespace gr::otfsftn::kernel
{

class plan_store;

/// The receiving end of a link: it demodulates bursts, counts them, and joins their payloads into
/// PDUs. A PDU that lacks a part is not delivered. One thread gives it the bursts. Any thread may
/// add plans, ask for paths and read the counts.
class receiver
{
public:
    /// retries is how often a frame is asked for again, of a sender that offers it. With an
    /// address, from 0 to 255, it takes only the bursts for that address or for all, and not those
    /// of the sender with that number.
    explicit receiver(air_format_ptr format, int retries = 0,
                      std::optional<int> address = std::nullopt);
    ~receiver();

    /// Decodes all of a burst's frames. Given the truth, it uses that and estimates no channel.
    burst_outcome receive_burst(const received_burst& burst, const true_channel* truth = nullptr);
    /// The frame that burst.found names, for bursts from frame_synchronizer::pop(). It gives one
    /// PDU at the most, and has pop() give the frame again for the next. If that has moved on, the
    /// others wait for later calls and for flush().
    reception receive(const received_burst& burst, const true_channel* truth = nullptr);
    /// At the end of the stream: the PDUs that waited behind frames that never came.
    burst_outcome flush();
    /// Limits the passes of the equaliser and the decoder for a frame. 1 is the linear receiver.
    void set_max_passes(int passes);
    /// Limits its work to so many passes for each frame's worth of time, at least 1/64. Each frame
    /// gets one all the same, and below 1 `auto` asks the sender for pauses. With nothing, as at
    /// first, it leaves out only what gains under 1%, and with infinity not even that.
    void set_budget(std::optional<double> passes);
    /// The seconds of samples that a radio and its driver are taken to hold.
    static constexpr double radio_buffer_seconds = 0.1;
    /// Says that the bursts given to submit() come at the pace of a radio with this sample rate, or
    /// with 0 that they do not. It then measures what a pass costs, and keeps the budget within its
    /// threads' time. submit() does not wait while the bursts under way last under so many seconds.
    void set_real_time(double sample_rate, double queue_seconds = radio_buffer_seconds);
    /// Says that samples of so many seconds are waiting upstream, which shortens that time.
    void set_arrears(double seconds);
    /// Whether it follows the channel's paths from burst to burst. With nothing, as at first, it
    /// does so unless a burst is of open-loop QPSK with ample SNR.
    void set_tracking(std::optional<bool> tracks);
    /// Says that the paths have a use beyond decoding, so that no burst counts as too easy.
    void want_tracking();

    /// From now on, up to 256 threads decode the bursts given to submit(). One of them at a time
    /// calls the listener. The outcomes come in order, and are the same for any number of threads.
    void start(int threads, std::function<void(burst_outcome)> listener);
    /// Takes a burst from frame_synchronizer::pop_samples(), and waits while the threads are busy.
    /// This and drain() throw what a thread or the listener threw.
    void submit(const acquisition& found, std::vector<cfloat> samples);
    /// Waits for all outcomes, for up to so many seconds. Returns whether they have come.
    bool drain(double seconds);
    /// Ends the threads.
    void stop();

    ///@{
    /// For the listener, or the thread that receives: the details of the last burst.
    const kernel::demodulator& demodulator() const;
    kernel::demodulator& demodulator();
    ///@}

    /// Makes a closed-loop plan known by its id, from the next burst on.
    void add_plan(plan_ptr plan);
    /// The same for the plans of a request that moves.
    void add_moving_plan(moving_plan_ptr plan);
    /// Where they are kept, for this module's blocks.
    plan_store& plans();
    /// The next burst with a header gives its channel as paths, in its last frame. Given a
    /// sender's number, the next of that sender does.
    void request_paths(std::optional<int> sender = std::nullopt);
    /// A copy of the counts, as of the last whole burst.
    receiver_counts counts() const;
    /// From now on it keeps a record of every frame, until take_log() is called. Any thread may
    /// call either.
    void keep_log();
    /// The records since the last call, in the order of the air.
    std::vector<frame_record> take_log();
    /// What its work has taken so far. Any thread may ask.
    receiver_load load() const;
    /// The format that it was made for.
    const air_format_ptr& format() const;

private:
    struct state;
    const std::unique_ptr<state> d_state;
};

} // namespace gr::otfsftn::kernel
