// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/logger.h>
#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include <set>
#include <utility>

namespace gr::otfsftn
{

/// Warns once of each fault of the radios or the band that a synchronizer finds.
class fault_log
{
public:
    void update(gr::logger& logger, const kernel::input_statistics& seen, double symbol_rate)
    {
        // One burst alone can mislead, and a warning cannot be taken back.
        if (seen.detections < 3)
            return;
        // The words take longer than a short burst does, so they are made only when counts grow.
        uint64_t total = 0;
        for (const auto& found : seen.findings)
            total += std::min<uint64_t>(found.bursts, 16);
        if (std::exchange(d_total, total) == total)
            return;
        for (const auto& [name, advice] : kernel::describe_faults(seen, symbol_rate))
            if (d_logged.insert(name).second)
                logger.warn("{:s}", advice);
    }

private:
    uint64_t d_total = 0;
    std::set<std::string> d_logged;
};

} // namespace gr::otfsftn
