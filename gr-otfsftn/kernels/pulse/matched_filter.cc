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
    // They take a piece at a time, which stays in the cache, and with its margins fills their
    // passes.
    constexpr ptrdiff_t piece = 2256, reach = air_pulse::flattening_reach;
    const ptrdiff_t sps = pulse.sps(), total = n * sps, margin = reach * sps + pulse.rrc_reach();
    thread_local std::vector<cfloat> padded, matched;
    for (ptrdiff_t first = 0; first < ptrdiff_t(n); first += piece) {
        const ptrdiff_t count = std::min<ptrdiff_t>(piece, n - first);
        const ptrdiff_t begin = first * sps - margin, end = (first + count) * sps + margin;
        const bool is_within = begin >= 0 && end <= total;
        if (!is_within) {
            set_zeros(padded, end - begin);
            const ptrdiff_t from = std::max<ptrdiff_t>(begin, 0);
            std::copy(samples + from, samples + std::min(end, total), &padded[from - begin]);
        }
        matched.resize(piece + 2 * reach);
        pulse.rrc().decimate(is_within ? samples + begin : padded.data(), count + 2 * reach,
                             matched.data());
        pulse.flatten(matched.data(), count, out + first);
    }
    const float level = std::sqrt(real_dot(out, out, n) / n);
    combine(level > 0 ? 1 / level : 0, out, 0, out, out, n);
    return level;
}

} // namespace gr::otfsftn::kernel
