// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/demodulator.h>
#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>

#include <atomic>

namespace gr::otfsftn::kernel
{

/// What a receiver has heard since it was made.
struct receiver_counts {
    uint64_t frames = 0;    ///< sent between the first header and the last, going by their numbers
    uint64_t frames_ok = 0; ///< whose CRC held
    uint64_t closed_loop_frames = 0; ///< of those that are ok
    uint64_t bad_headers = 0;        ///< false alarms among them
    uint64_t other_versions = 0;     ///< headers of an air format that it does not know
    uint64_t unknown_plans = 0;      ///< frames under a plan that it did not have
    uint64_t bad_payloads = 0;       ///< when first heard; they may have been repaired since
    uint64_t pdus = 0;               ///< delivered
    uint64_t payload_bytes = 0;      ///< in the frames of PDUs that are ok
    double evm_sum = 0;              ///< over the frames that are ok
    double snr_sum = 0;              ///< over the frames with a header
    double carrier_offset = 0;       ///< of the last of those, in cycles per symbol
    uint64_t heard = 0;              ///< frames with a header, whatever they held
    ///@{
    /// The bursts with a header, and those of them whose spectrum was inverted.
    uint64_t bursts = 0, inverted_bursts = 0;
    ///@}
    uint64_t burst_symbols = 0; ///< of the bursts with a header, given the shortest lead-in
    uint64_t passes = 0;        ///< of the decoder over frames as they were first heard
    uint64_t repaired = 0;      ///< frames that are ok after a retransmission
    uint64_t repair_frames = 0; ///< frames that carried more bits of others
    uint64_t duplicates = 0;    ///< frames that came again though they were settled
    uint64_t gaps = 0;          ///< runs of PDUs that are known to be missing
};

/// What one frame came to.
struct reception {
    burst_report report;                     ///< the frame's status, payload and measurements
    std::optional<std::vector<uint8_t>> pdu; ///< if the frame completed one
    std::optional<std::vector<uint8_t>> announcement; ///< likewise
    std::vector<channel_path> paths;                  ///< if they were asked for
    acquisition began = {};                           ///< the first burst of that PDU
    std::vector<uint8_t> acknowledgement =
        {}; ///< in a burst's last frame, if its sender retransmits
};

/// What one burst came to.
struct burst_outcome {
    std::vector<reception> frames;   ///< each as it was first decoded, without messages
    std::vector<reception> messages; ///< in order, each with the report of its last frame
};

/// Demodulates bursts, counts them, and joins their payloads into PDUs. A PDU that lacks a part is
/// not delivered. One thread receives. Any thread may add plans, ask for paths and read the counts.
class receiver
{
public:
    /// retries is how often a frame is asked for again, of a sender that offers it.
    explicit receiver(air_format_ptr format, int retries = 0);
    ~receiver();

    /// Decodes all of a burst's frames. Given the truth, it uses that and estimates no channel.
    burst_outcome receive_burst(const received_burst& burst, const true_channel* truth = nullptr);
    /// The frame that burst.found names, for bursts from frame_synchronizer::pop().
    reception receive(const received_burst& burst, const true_channel* truth = nullptr);
    /// At the end of the stream: the PDUs that waited behind frames that never came.
    burst_outcome flush();
    /// Limits the passes of the equaliser and the decoder for a frame. 1 is the linear receiver.
    void set_max_passes(int passes);

    ///@{
    /// For the receiving thread: the details of the last burst.
    const kernel::demodulator& demodulator() const { return d_demodulator; }
    kernel::demodulator& demodulator() { return d_demodulator; }
    ///@}

    /// Makes a closed-loop plan known by its id, from the next burst on.
    void add_plan(plan_ptr plan);
    /// The next burst with a header gives its channel as paths, in its last frame.
    void request_paths() { d_wants_paths = true; }
    /// A copy of the counts, as of the last whole burst.
    receiver_counts counts() const;
    /// The format that it was made for.
    const air_format_ptr& format() const { return d_format; }

private:
    friend class parallel_receiver;
    burst_outcome collect(std::vector<received_frame> frames);
    void take_new_plans();

    air_format_ptr d_format;
    kernel::demodulator d_demodulator;
    mailbox<plan_ptr> d_new_plans{kernel::demodulator::plan_memory};
    std::atomic<bool> d_wants_paths = false;
    struct state;
    const std::unique_ptr<state> d_state;
    mutable std::mutex d_mutex;
    receiver_counts d_counts;
};

} // namespace gr::otfsftn::kernel
