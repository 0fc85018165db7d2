// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

namespace gr::otfsftn::kernel
{

/// Between a frame's M x N delay-Doppler grid and its symbols in time, both column after column.
class otfs_transform
{
public:
    explicit otfs_transform(const frame_plan& plan);

    /// The ISFFT and then the Heisenberg transform, S = F_M^H (F_M X F_N^H). The two DFTs over the
    /// delays cancel, which leaves an inverse DFT along each row.
    void to_time(const cfloat* grid, cfloat* time) const { run(d_inverse, grid, time); }
    /// The Wigner transform and then the SFFT, Y = F_M^H (F_M Z) F_N.
    void to_grid(const cfloat* time, cfloat* grid) const { run(d_forward, time, grid); }

    /// Makes the transform anew unless it fits the plan already.
    static const otfs_transform& of(const frame_plan& plan, std::optional<otfs_transform>& kept);

private:
    void run(const fft& rows, const cfloat* in, cfloat* out) const;

    int d_M, d_N;
    fft d_inverse, d_forward;
};

/// The paper's x_p = P x and s = (F_N^H kron I_M) x_p. One instance per thread.
class isfft_precoder
{
public:
    /// Each array holds plan.symbols(). grid receives x_p, unless it is null.
    void precode(const frame_plan& plan, const cfloat* x, cfloat* s, cfloat* grid = nullptr);

private:
    std::optional<otfs_transform> d_transform;
    std::vector<cfloat> d_weighted;
};

} // namespace gr::otfsftn::kernel
