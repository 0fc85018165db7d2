// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/frame_stream.h"

#include <gnuradio/otfsftn/kernel/channel.h>

namespace gr::otfsftn
{

/// The dictionary that paths_from_pmt() reads, in seconds and hertz. The paths count time in steps
/// of 1 / rate.
inline pmt::pmt_t paths_message(const std::vector<kernel::channel_path>& paths, double rate)
{
    std::vector<kernel::cdouble> gains;
    std::vector<double> delays, dopplers;
    for (const auto& path : paths) {
        gains.push_back(path.gain);
        delays.push_back(path.delay / rate);
        dopplers.push_back(path.doppler * rate);
    }
    return make_dict({{"gains", pmt::init_c64vector(gains.size(), gains)},
                      {"delays", pmt::init_f64vector(delays.size(), delays)},
                      {"dopplers", pmt::init_f64vector(dopplers.size(), dopplers)}});
}

} // namespace gr::otfsftn
