// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

#include <map>

namespace gr::otfsftn::kernel
{

/// Between a frame's precoded symbols and its slots. One instance per thread.
///
/// The pulse has a null at the band's edge. In open loop, a reflection turns a slot's payload and
/// its spares, which start as zeros, so that nothing is left at that edge.
class slot_filler
{
public:
    /// Writes the slot's payload and spares.
    void fill(const frame_plan& plan, const air_slot& slot, const cfloat* frame, cfloat* out);
    /// The adjoint, which in open loop is also the inverse.
    void empty(const frame_plan& plan, const air_slot& slot, const cfloat* in, cfloat* frame);

private:
    /// Q = I - (U + V) T (U + V)^T. The columns of U are the spares, and those of V the edge.
    struct reflection {
        std::vector<float> edge; ///< V^T
        std::vector<float> turn; ///< T
    };
    const reflection& reflection_of(const air_slot& slot);
    void reflect(const air_slot& slot, bool adjoint, cfloat* symbols);

    std::map<int, reflection> d_by_payload;
    std::vector<cfloat> d_slot;
    std::vector<float> d_parts;
};

} // namespace gr::otfsftn::kernel
