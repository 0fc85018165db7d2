// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/isfft_precoder.h"

#include "kernels/numerics/vector_ops.h"

#include <algorithm>

namespace gr::otfsftn::kernel
{
namespace
{

int delay_bins(const frame_plan& plan)
{
    if (plan.format())
        return plan.format()->M();
    const size_t M = plan.known()->shape.delay_bins;
    return M && plan.symbols() % M == 0 ? M : plan.symbols();
}

} // namespace

otfs_transform::otfs_transform(const frame_plan& plan)
    : d_M(delay_bins(plan)), d_N(plan.symbols() / d_M),
      d_inverse(d_N, d_M, fft::inverse, {d_M, 1}, {d_M, 1}),
      d_forward(d_N, d_M, fft::forward, {d_M, 1}, {d_M, 1})
{
}

const otfs_transform& otfs_transform::of(const frame_plan& plan,
                                         std::optional<otfs_transform>& kept)
{
    if (!kept || kept->d_M != delay_bins(plan) || size_t(kept->d_M * kept->d_N) != plan.symbols())
        kept.emplace(plan);
    return *kept;
}

void otfs_transform::run(const fft& rows, const cfloat* in, cfloat* out) const
{
    rows.execute(in, out);
    combine(1 / std::sqrt(d_N), out, 0, out, out, d_M * d_N);
}

void isfft_precoder::precode(const frame_plan& plan, const cfloat* x, cfloat* s, cfloat* grid)
{
    const size_t n = plan.symbols();
    if (plan.kind() == frame_plan::basis::otfs) {
        // P is the identity.
        if (grid)
            std::copy_n(x, n, grid);
        return otfs_transform::of(plan, d_transform).to_time(x, s);
    }
    // Every other P is an SFFT after modes in time. The ISFFT undoes that, so s comes first.
    if (const auto& known = plan.known()) {
        d_weighted.resize(n);
        weigh(plan.amplitudes().data(), x, d_weighted.data(), n);
        known->basis->precode(d_weighted.data(), s);
    } else {
        const auto& slots = plan.format()->slots();
        for (size_t i = 0; i < slots.size(); ++i)
            plan.precode(i, x + slots[i].first_index, s + slots[i].first_index);
    }
    if (grid)
        otfs_transform::of(plan, d_transform).to_grid(s, grid);
}

} // namespace gr::otfsftn::kernel
