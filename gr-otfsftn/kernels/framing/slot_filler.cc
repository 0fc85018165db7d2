// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/framing/slot_filler.h"

#include "kernels/numerics/dispatch.h"
#include "kernels/numerics/matrix.h"
#include "kernels/numerics/vector_ops.h"

#include <Eigen/LU>

#include <algorithm>

namespace gr::otfsftn::kernel
{

const slot_filler::reflection& slot_filler::reflection_of(const air_slot& slot)
{
    auto& made = d_by_payload[slot.payload];
    if (!made.turn.empty())
        return made;
    // Sine tapers are nearly the sequences of this length that lie closest to one frequency.
    const int n = slot.payload + slot.spares;
    matrix edge(slot.spares, n);
    for (int j = 0; j < slot.spares; ++j)
        for (int i = 0; i < n; ++i)
            edge(j, i) = (i % 2 ? -1 : 1) * std::sqrt(2.0 / (n + 1)) *
                         std::sin(pi * (j + 1) * (i + 1) / (n + 1));
    const matrix turn =
        (matrix::Identity(slot.spares, slot.spares) + edge.rightCols(slot.spares)).inverse();
    made.edge.assign(edge.data(), edge.data() + edge.size());
    made.turn.assign(turn.data(), turn.data() + turn.size());
    return made;
}

void slot_filler::reflect(const air_slot& slot, bool adjoint, cfloat* symbols)
{
    const auto& [edge, turn] = reflection_of(slot);
    const int e = slot.spares, n = slot.payload + e;
    d_parts.resize(2 * n + 4 * e);
    float *parts = d_parts.data(), *along = parts + 2 * n, *turned = along + 2 * e;
    split_parts(symbols, n, parts, parts + n);
    multiply_transposed(parts, edge.data(), along, 2, n, e);
    for (int j = 0; j < e; ++j) {
        along[j] += symbols[slot.payload + j].real();
        along[e + j] += symbols[slot.payload + j].imag();
    }
    adjoint ? multiply(along, turn.data(), turned, 2, e, e)
            : multiply_transposed(along, turn.data(), turned, 2, e, e);
    multiply(turned, edge.data(), parts, 2, e, n);
    auto* pairs = reinterpret_cast<float*>(symbols);
    OTFSFTN_INDEPENDENT_LOOP
    for (int i = 0; i < n; ++i) {
        pairs[2 * i] -= parts[i];
        pairs[2 * i + 1] -= parts[n + i];
    }
    for (int j = 0; j < e; ++j)
        symbols[slot.payload + j] -= cfloat(turned[j], turned[e + j]);
}

void slot_filler::fill(const frame_plan& plan, const air_slot& slot, const cfloat* frame,
                       cfloat* out)
{
    std::fill_n(std::copy_n(frame + slot.first_index, slot.payload, out), slot.spares, 0);
    if (slot.spares && plan.kind() == frame_plan::basis::otfs)
        reflect(slot, false, out);
}

void slot_filler::empty(const frame_plan& plan, const air_slot& slot, const cfloat* in,
                        cfloat* frame)
{
    if (slot.spares && plan.kind() == frame_plan::basis::otfs) {
        d_slot.assign(in, in + slot.payload + slot.spares);
        reflect(slot, true, d_slot.data());
        in = d_slot.data();
    }
    std::copy_n(in, slot.payload, frame + slot.first_index);
}

} // namespace gr::otfsftn::kernel
