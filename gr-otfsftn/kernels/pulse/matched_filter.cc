// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/pulse/matched_filter.h"

#include "kernels/numerics/vector_ops.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{

void match_frame(const pulse_filter& rrc, const frame_shape& shape, bool cyclic,
                 const cfloat* samples, cfloat* out)
{
    const cfloat* window = samples + shape.prefix * shape.sps;
    std::vector<cfloat> wrapped;
    if (cyclic) {
        wrapped.assign(window, window + shape.symbols * shape.sps);
        for (size_t i = 0; i < shape.taps.size(); ++i)
            wrapped.push_back(wrapped[i]);
        window = wrapped.data();
    }
    rrc.decimate(window, shape.symbols, out);
}

float match_burst(const air_pulse& pulse, const cfloat* samples, size_t n, cfloat* out)
{
    // The filters run on silence past both ends, so they wait for no sample after the burst.
    thread_local std::vector<cfloat> padded, matched;
    const size_t margin = air_pulse::flattening_reach * pulse.sps() + pulse.rrc_reach();
    padded.resize(n * pulse.sps() + 2 * margin);
    const auto end = std::copy_n(samples, n * pulse.sps(), std::fill_n(padded.begin(), margin, 0));
    std::fill_n(end, margin, 0);

    matched.resize(n + 2 * air_pulse::flattening_reach);
    pulse.rrc().decimate(padded.data(), matched.size(), matched.data());
    pulse.flatten(matched.data(), n, out);
    const float level = std::sqrt(real_dot(out, out, n) / n);
    combine(level > 0 ? 1 / level : 0, out, 0, out, out, n);
    return level;
}

received_burst match_burst(const air_pulse& pulse, const acquisition& found,
                           const std::vector<cfloat>& samples)
{
    received_burst burst{found, std::vector<cfloat>(samples.size() / pulse.sps())};
    burst.found.level =
        match_burst(pulse, samples.data(), burst.symbols.size(), burst.symbols.data());
    return burst;
}

} // namespace gr::otfsftn::kernel
