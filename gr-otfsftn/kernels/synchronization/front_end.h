// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

/// Takes the radios' faults off each burst's samples, and remembers them from burst to burst.
class front_end
{
public:
    /// Corrects a whole burst of n samples in place, and notes in found what it removed.
    void correct(cfloat* samples, size_t n, int sps, acquisition& found);

    /// Corrects enough to read a header, and learns nothing.
    static void correct_roughly(cfloat* samples, size_t n, int sps, const acquisition& found);

private:
    cfloat d_dc;
    int d_dc_bursts = 1;
    cfloat d_improperness; ///< the mean of x^2 over that of |x|^2, which IQ imbalance causes
    int d_improperness_bursts = 0;
};

} // namespace gr::otfsftn::kernel
