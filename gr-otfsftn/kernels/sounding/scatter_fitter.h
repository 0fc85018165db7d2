// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/sounding/channel_sounder.h"

namespace gr::otfsftn::kernel
{

/// For a burst that the tracker cannot explain, as under rich scattering. Paths are fitted to short
/// stretches of its Wiener estimate. Together they give that channel, but they are not its echoes.
/// One instance per thread.
class scatter_fitter
{
public:
    explicit scatter_fitter(air_format_ptr link);

    /// Fills in the SNR and the snapshots, from the first pilot to the last. Each holds up to its
    /// neighbours. There are none for a burst without a whole frame.
    void fit(sounded_burst& sounded);

private:
    channel_estimator d_estimator;
};

} // namespace gr::otfsftn::kernel
