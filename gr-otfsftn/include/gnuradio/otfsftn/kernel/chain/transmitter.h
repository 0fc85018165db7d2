// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/modulator.h>

#include <atomic>
#include <functional>

namespace gr::otfsftn::kernel
{

/// Who sends, and how hard it tries.
struct link_settings {
    static constexpr int max_retries = 255; ///< the most that `retries` may be

    int sender = 0;       ///< tells transmitters on one channel apart; needs version 2
    int retries = 0;      ///< retransmissions of a frame; needs version 2
    double timeout = 0.1; ///< seconds without an acknowledgement before the first poll
    int epoch = 0;        ///< with retries, 0 draws one at random
};

/// What a sender has sent and heard since it was made.
struct sender_counts {
    uint64_t frames = 0; ///< with new data
    ///@{
    /// Frames sent again whole, and frames that carried more bits of others.
    uint64_t resent_frames = 0, repair_frames = 0;
    ///@}
    uint64_t settled = 0;   ///< frames that the receiver has delivered or given up
    uint64_t lost = 0;      ///< those that it has given up
    uint64_t abandoned = 0; ///< frames that this end has given up, with no word of them since
    ///@{
    /// Acknowledgements that were taken, that were old or repeated, and that did not parse.
    uint64_t acknowledgements = 0, stale_acknowledgements = 0, corrupt_acknowledgements = 0;
    ///@}
};

/// Cuts PDUs into numbered frames, codes them under the plan in force, and gathers them into
/// bursts with what the receiver has asked to have again.
///
/// One thread takes the bursts. Any thread may change the plans, pass on acknowledgements and read
/// the counts. Times are in seconds, on any one clock.
class frame_scheduler
{
public:
    /// Frames for which a followed plan holds without being renewed.
    static constexpr uint64_t plan_lifetime = 512;

    /// Gives the next PDU, best of this capacity, or nothing if none is at hand.
    using pdu_source = std::function<std::optional<std::vector<uint8_t>>(size_t)>;

    /// The default plan, which is open loop, serves until one is followed and after that lapses.
    explicit frame_scheduler(plan_ptr default_plan, link_settings settings = {});
    ~frame_scheduler();

    /// Whether the last PDU has left.
    bool idle() const;
    /// The bytes that fit a frame of the next burst. Asking fixes its plan.
    size_t capacity();
    /// Takes the next PDU, of up to max_pdu_bytes. It must be idle().
    void load(std::vector<uint8_t> pdu);

    /// The next burst, of no more frames than most_frames if that is not 0. The source is asked
    /// whenever no PDU is in hand and there is room.
    coded_burst next(const pdu_source& source = {}, double now = 0, int most_frames = 0);

    /// Takes a feedback message if it is an acknowledgement, and says whether it was.
    bool acknowledge(const std::vector<uint8_t>& message);
    /// When next() has something to send even without feedback. Nothing once no frame awaits any.
    std::optional<double> deadline() const;
    /// Sleeps until an acknowledgement comes, or for so many seconds.
    void wait(double seconds);

    /// Replaces the plan that serves while none is followed. It must be open loop.
    void set_default_plan(plan_ptr plan);
    /// Changes to a plan, or back to the default with none, after so many frames of data.
    void follow(plan_ptr plan, uint64_t delay = 0);
    /// Extends the life of the plan that is followed.
    void renew();
    /// Sends a plan request to the far receiver, ahead of the next data.
    void announce(std::vector<uint8_t> request);

    /// The plan in force.
    plan_ptr plan() const;
    /// As they were given, with the epoch that was drawn.
    const link_settings& settings() const;
    /// The bursts so far.
    uint64_t bursts() const;
    /// All frames so far, whatever they held.
    uint64_t frames() const;
    /// A copy of the counts, as of the last call of next().
    sender_counts counts() const;

private:
    class state;
    const std::unique_ptr<state> d_state;
};

/// All the stages from PDUs to samples.
class transmitter : public frame_scheduler
{
public:
    /// See frame_scheduler for the plan and the settings, and modulator for the rest.
    transmitter(plan_ptr default_plan, int lead_in, std::optional<double> backoff_db,
                link_settings settings = {});

    /// Of a burst of one frame, in the default plan's layout.
    size_t burst_samples() const { return d_modulator.samples(); }

    /// From any thread: the back-off of the next bursts.
    void set_backoff_db(std::optional<double> backoff_db)
    {
        d_modulator.set_backoff_db(backoff_db);
    }

    /// Writes the next burst, of one frame. The transmitter must not be idle, and its plans must
    /// have one layout.
    void send(cfloat* out);

    /// The samples of a burst from next().
    void modulate(const coded_burst& burst, std::vector<cfloat>& samples);

    /// The samples written so far.
    uint64_t samples() const { return d_samples; }
    /// Those whose I or Q was cut to full scale.
    uint64_t clipped_samples() const { return d_clipped; }

private:
    modulator d_modulator;
    std::atomic<uint64_t> d_samples = 0, d_clipped = 0;
};

} // namespace gr::otfsftn::kernel
