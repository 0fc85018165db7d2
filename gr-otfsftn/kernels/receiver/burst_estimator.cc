// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_estimator.h>

#include "kernels/receiver/channel_estimator.h"

#include <stdexcept>

namespace gr::otfsftn::kernel
{

burst_estimator::burst_estimator(air_format_ptr format)
    : d_format(format), d_estimator(std::make_unique<channel_estimator>(format, 1))
{
}

burst_estimator::~burst_estimator() = default;

void burst_estimator::estimate(received_burst& burst)
{
    if (burst.symbols.size() != static_cast<size_t>(d_format->received_symbols()))
        throw std::invalid_argument("the burst was detected with another air format");
    auto channel = std::make_shared<burst_channel>();
    for (const auto& section : d_format->sections())
        channel->by_first_slot[section.first_slot] =
            d_estimator->estimate(section, burst.symbols.data(), first_doppler_rounds);
    burst.found.channel = std::move(channel);
}

} // namespace gr::otfsftn::kernel
