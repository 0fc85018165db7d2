// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_estimator.h>

#include "kernels/estimation/channel_estimator.h"

namespace gr::otfsftn::kernel
{

burst_estimator::burst_estimator(air_format_ptr format)
    : d_estimator(std::make_unique<channel_estimator>(std::move(format)))
{
}

burst_estimator::~burst_estimator() = default;

void burst_estimator::estimate(received_burst& burst)
{
    // The frames of version 2 share their pilots, and the demodulator estimates them together.
    if (burst.found.version == 1)
        burst.found.channel = std::make_shared<burst_channel>(d_estimator->estimate_ahead(burst));
}

} // namespace gr::otfsftn::kernel
