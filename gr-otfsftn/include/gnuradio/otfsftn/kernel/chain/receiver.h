// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/chain/demodulator.h>
#include <gnuradio/otfsftn/kernel/numerics/mailbox.h>

#include <atomic>

namespace gr::otfsftn::kernel
{

struct receiver_counts {
    uint64_t frames = 0; ///< sent between the first header and the last, going by their numbers
    uint64_t frames_ok = 0;
    uint64_t closed_loop_frames = 0; ///< of those that are ok
    uint64_t bad_headers = 0;        ///< false alarms among them
    uint64_t other_versions = 0;
    uint64_t unknown_plans = 0;
    uint64_t bad_payloads = 0;
    uint64_t pdus = 0;
    uint64_t payload_bytes = 0;
    double evm_sum = 0;        ///< over the frames that are ok
    double snr_sum = 0;        ///< over the frames with a header
    double carrier_offset = 0; ///< of the last of those, in cycles per symbol
};

/// What one burst came to.
struct reception {
    burst_report report;
    std::optional<std::vector<uint8_t>> pdu;          ///< if the burst completed one
    std::optional<std::vector<uint8_t>> announcement; ///< likewise
    std::vector<channel_path> paths;                  ///< if they were asked for
};

class burst_joiner;

/// Demodulates bursts, counts them, and joins their payloads into PDUs. A PDU that lacks a part is
/// not delivered. One thread receives. Any thread may add plans, ask for paths and read the counts.
class receiver
{
public:
    explicit receiver(air_format_ptr format);
    ~receiver();

    reception receive(const received_burst& burst, const true_channel* truth = nullptr);

    /// For the receiving thread: the details of the last burst.
    const kernel::demodulator& demodulator() const { return d_demodulator; }
    kernel::demodulator& demodulator() { return d_demodulator; }

    void add_plan(plan_ptr plan);
    /// The next burst with a header gives its channel as paths.
    void request_paths() { d_wants_paths = true; }
    receiver_counts counts() const;

private:
    void count(const burst_report& report);

    air_format_ptr d_format;
    kernel::demodulator d_demodulator;
    mailbox<plan_ptr> d_new_plans{kernel::demodulator::plan_memory};
    std::atomic<bool> d_wants_paths = false;
    const std::unique_ptr<burst_joiner> d_joiner;
    std::optional<uint16_t> d_last_heard;

    mutable std::mutex d_mutex;
    receiver_counts d_counts;
};

} // namespace gr::otfsftn::kernel
