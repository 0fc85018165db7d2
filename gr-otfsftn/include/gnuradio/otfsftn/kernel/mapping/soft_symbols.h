// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// Equalised symbols, each one gain * x + CN(0, noise).
struct soft_symbols {
    std::vector<cfloat> values; ///< one for each symbol of a frame
    ///@{
    /// Each value's gain in amplitude, and its noise variance.
    std::vector<float> gain, noise;
    ///@}

    /// Sizes all three arrays.
    void resize(size_t n)
    {
        values.resize(n);
        gain.resize(n);
        noise.resize(n);
    }
};

} // namespace gr::otfsftn::kernel
