// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/frame_report.h>

#include <cmath>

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
    uint64_t burst_symbols = 0;     ///< of the bursts with a header, given the shortest lead-in
    uint64_t passes = 0;            ///< of the decoder over frames as they were first heard
    uint64_t repaired = 0;          ///< frames that are ok after a retransmission
    uint64_t repair_frames = 0;     ///< frames that carried more bits of others
    uint64_t duplicates = 0;        ///< frames that came again though they were settled
    uint64_t gaps = 0;              ///< runs of PDUs that are known to be missing
    uint64_t bursts_for_others = 0; ///< with another destination, or of this station itself
    uint64_t control_messages = 0;  ///< that have come over the air
    uint64_t bad_control = 0;       ///< bursts whose control did not decode
};

/// How a receiver has coped with its work. Times are in seconds on the wall clock.
struct receiver_load {
    uint64_t shed_bursts = 0; ///< that had less time than they could use, in real time
    double longest_delay = 0; ///< of a burst in real time, from submit() to its outcome
    ///@{
    /// The work that only one thread at a time can do: following each sender's channel, and putting
    /// the frames in order.
    double following = 0, collecting = 0;
    ///@}
};

/// What became of a frame, or of a burst that gave none.
enum class frame_fate {
    ok,
    repaired,  ///< it decoded with the help of a retransmission that has just come
    duplicate, ///< it came again though it was settled
    repair,    ///< it carries more bits of frames that failed
    bad_payload,
    unknown_plan,
    missed, ///< the numbers of the frames around it show that it was sent
    bad_header,
    other_version,
    no_frames,
    for_others
};

/// One row of a receiver's log. What is not known is NaN, or -1 if it is whole.
struct frame_record {
    frame_fate fate = frame_fate::missed; ///< what became of it
    double time = 0;                      ///< of its first symbol, in samples with those lost
    int64_t burst_start = -1;             ///< the input sample of its burst's preamble
    int burst_samples = -1;               ///< from there to the burst's end
    int sender = -1;                      ///< as in air_header
    int sequence = -1;                    ///< likewise
    int bits_per_symbol = -1;             ///< likewise
    int rate_index = -1;                  ///< likewise
    int plan_id = -1;                     ///< likewise
    int passes = -1;                      ///< as in frame_report
    double power = NAN;                   ///< as in acquisition
    double snr = NAN;                     ///< as in frame_report
    double evm = NAN;                     ///< likewise
    double carrier_offset = NAN;          ///< likewise
};

/// What one frame came to.
struct reception {
    frame_report report;                     ///< the frame's status, payload and measurements
    std::optional<std::vector<uint8_t>> pdu; ///< if the frame completed one
    std::optional<std::vector<uint8_t>> announcement; ///< likewise
    std::vector<channel_path> paths;                  ///< if they were asked for
    acquisition began = {};                           ///< the first burst of that PDU
    /// In a burst's last frame, if its sender retransmits.
    std::vector<uint8_t> acknowledgement = {};
};

/// What one burst came to.
struct burst_outcome {
    std::vector<reception> frames;   ///< each as it was first decoded, without messages
    std::vector<reception> messages; ///< in order, each with the report of its last frame
};

} // namespace gr::otfsftn::kernel
