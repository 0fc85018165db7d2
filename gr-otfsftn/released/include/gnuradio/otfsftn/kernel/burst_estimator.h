// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/burst_detector.h>

namespace gr::otfsftn::kernel
{

class channel_estimator;

/// Makes a burst's first channel estimate ahead of demodulator, so that another thread can
/// take that share of the work. The demodulator's results are the same with it and without.
class burst_estimator
{
public:
    explicit burst_estimator(air_format_ptr format);
    ~burst_estimator();

    void estimate(received_burst& burst);

private:
    std::unique_ptr<channel_estimator> d_estimator;
};

} // namespace gr::otfsftn::kernel
