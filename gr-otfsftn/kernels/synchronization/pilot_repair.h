// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/checked_average.h"
#include "kernels/synchronization/preamble_fit.h"

namespace gr::otfsftn::kernel
{

/// An amplifier compresses the tall pilots more than the data, which they then misdescribe. This
/// averages their gain over the bursts, and restores them.
class pilot_repair
{
public:
    void add(const preamble_fit::pilot_gains& measured);

    /// Takes the pilots' positions. Returns their gain, or 1 if they were left alone.
    float restore(cfloat* samples, const air_format& format, const std::vector<int>& pilots) const;

private:
    weighted_mean<float> d_gain{1};
    float d_first_gain = 1;
};

} // namespace gr::otfsftn::kernel
