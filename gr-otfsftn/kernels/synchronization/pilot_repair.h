// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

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
    float d_gain = 1, d_first_gain = 1, d_weight = 0;
};

} // namespace gr::otfsftn::kernel
