// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/eigensystem.h"
#include "kernels/precoding/energy_factor.h"
#include "kernels/precoding/slot_channel.h"

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

namespace gr::otfsftn::kernel
{

/// Modes with up to this share of the best one's gain get no power. The air format fixes it.
constexpr double weakest_mode = 1e-6;

/// The modes P of one slot, with their gains xi, falling, and their costs phi. Those that are too
/// weak for power have unit vectors u, which need not be orthogonal.
struct slot_modes {
    frame_plan::matrix matrix;
    std::vector<double> gains, costs;
};

/// Steps 3 and 4 of "The exact precoders" in docs/air-format.md, for slots of one size.
class slot_designer
{
public:
    slot_designer(const air_pulse& pulse, size_t n, bool is_optimal);

    /// For the slot whose payload starts at this position.
    slot_modes design(slot_channel& channel, int start);

private:
    void transform(cdouble* gram);
    void finish(size_t count, cfloat* modes, double* costs);

    size_t d_size;
    bool d_is_optimal;
    energy_factor d_energy;
    std::vector<double> d_probe;       ///< z: its real parts, then its imaginary ones
    std::vector<double> d_tie_breaker; ///< D
    std::vector<vector_row> d_rows;    ///< some eigenvectors u, which become modes
};

} // namespace gr::otfsftn::kernel
