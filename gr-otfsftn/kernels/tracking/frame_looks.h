// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/air/channel_estimate.h"
#include "kernels/tracking/look_run.h"

namespace gr::otfsftn::kernel
{

/// Gathers looks at the channel from a burst's decoded frames. Each is the estimate that served,
/// plus the correlation of what that left unexplained with a stretch of the symbols.
class frame_looks
{
public:
    explicit frame_looks(const air_format& link);

    /// Takes a section of the frame that lies so many symbols after the first. The estimate's
    /// shapes have these responses, with a row for each lag from first_lag.
    void add(const cfloat* sent, const cfloat* unexplained, const section_span& span, int shift,
             const channel_estimate& estimate, const reused_matrix& responses, int first_lag);
    /// Nothing if the looks are too few.
    std::optional<look_run> run(const acquisition& found) const;

private:
    const air_format& d_link;
    const int d_first_lag, d_lags;
    std::vector<double> d_times;
    std::vector<cfloat> d_taps; ///< d_lags for each look
    double d_noise = 0;         ///< summed over the looks
};

} // namespace gr::otfsftn::kernel
