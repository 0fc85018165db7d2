// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_estimator.h>

#include "kernels/estimation/channel_estimator.h"

namespace gr::otfsftn::kernel
{

burst_estimator::burst_estimator(air_format_ptr format)
    : d_format(format), d_estimator(std::make_unique<section_estimator>(format, 1))
{
}

burst_estimator::~burst_estimator() = default;

void burst_estimator::estimate(received_burst& burst)
{
    estimate_ahead(*d_format, *d_estimator, burst);
}

} // namespace gr::otfsftn::kernel
