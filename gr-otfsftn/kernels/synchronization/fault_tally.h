// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

/// What one burst showed. A count of 0 stands for a fault that it did not.
struct burst_findings {
    std::array<finding, radio_fault_kinds> kinds{};

    void note(radio_fault fault, double ratio, double frequency = 0)
    {
        kinds[static_cast<size_t>(fault)] = {1, ratio, frequency};
    }
    bool has(radio_fault fault) const { return kinds[static_cast<size_t>(fault)].bursts > 0; }
};

/// Adds up the findings of bursts, in such a way that chance does not add up in a long run.
class fault_tally
{
public:
    /// A fault is believed once it was in so many bursts, or in most of fewer.
    static constexpr uint64_t least_bursts = 4;

    void add(const burst_findings& latest, input_statistics& seen)
    {
        ++d_bursts;
        for (size_t kind = 0; kind < radio_fault_kinds; ++kind) {
            if (!latest.kinds[kind].bursts)
                continue;
            // Impulses may be rare, and no chance makes one.
            const auto before = seen.findings[kind].bursts;
            const bool continues = before >= least_bursts || d_bursts - d_last[kind] <= patience ||
                                   static_cast<radio_fault>(kind) == radio_fault::impulses;
            seen.findings[kind] = latest.kinds[kind];
            seen.findings[kind].bursts += continues ? before : 0;
            d_last[kind] = d_bursts;
        }
    }

private:
    /// Until it is believed, a fault must come again within so many bursts.
    static constexpr uint64_t patience = 8;

    uint64_t d_bursts = 0;
    std::array<uint64_t, radio_fault_kinds> d_last{};
};

} // namespace gr::otfsftn::kernel
