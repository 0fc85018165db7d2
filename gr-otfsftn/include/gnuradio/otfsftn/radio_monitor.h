// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sync_block.h>

#include <cstdint>
#include <map>
#include <string>

namespace gr::otfsftn
{

/// Counts what goes wrong between a flowgraph and its radio.
///
/// The input is the stream that goes to a USRP sink or comes from a USRP source, and the port
/// "async_msgs" takes the sink's messages of that name. When a count of faults has grown, at most
/// once a second, it logs a warning and publishes the counts as a dictionary on "status".
class radio_monitor : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<radio_monitor>;

    /// A sample is clipped if its I or Q reaches clip_level in magnitude, or is NaN. The default
    /// lies below the rails of radios with 8 bits: 0.9953 on an RTL-SDR, and 127/128 on a HackRF.
    static sptr make(float clip_level = 0.99f, bool warn = true);

    /// underflows, late_bursts, sequence_errors, overflows, dropped_samples and clipped_samples.
    /// After a run they include the events that the sink has reported since.
    virtual std::map<std::string, uint64_t> counts() = 0;
};

} // namespace gr::otfsftn
