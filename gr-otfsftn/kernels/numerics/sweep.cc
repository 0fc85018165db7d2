// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/sweep.h"

#include "kernels/numerics/dispatch.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/sweep.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/numerics/lanes-inl.h"

#include <hwy/cache_control.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{

using tag = hn::CappedTag<double, chunk::size>;
using vec = hn::Vec<tag>;

/// Some items of a chunk.
struct items {
    vec re, im;

    static HWY_INLINE items of(const chunk& c, size_t i)
    {
        return {hn::Load(tag(), c.re + i), hn::Load(tag(), c.im + i)};
    }
    static HWY_INLINE items zeros() { return {hn::Zero(tag()), hn::Zero(tag())}; }
    HWY_INLINE void store(chunk& c, size_t i) const
    {
        hn::Store(re, tag(), c.re + i);
        hn::Store(im, tag(), c.im + i);
    }
    static HWY_INLINE items all(cdouble value)
    {
        return {hn::Set(tag(), value.real()), hn::Set(tag(), value.imag())};
    }
    /// This plus a b, and plus conj(a) b.
    HWY_INLINE items plus(const items& a, const items& b) const
    {
        return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, re)),
                hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, im))};
    }
    HWY_INLINE items plus_conjugate(const items& a, const items& b) const
    {
        return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, re)),
                hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, im))};
    }
    /// With zeros up to item k, where the first of these is item `row`.
    HWY_INLINE items after(size_t k, size_t row) const
    {
        if (row > k)
            return *this;
        const auto gone = hn::FirstN(tag(), std::min(k + 1 - row, hn::Lanes(tag())));
        return {hn::IfThenZeroElse(gone, re), hn::IfThenZeroElse(gone, im)};
    }
    HWY_INLINE vec real_dot(const items& z) const { return hn::MulAdd(re, z.re, im * z.im); }
};

/// -conj(v), -conj(w) and x at each column of a strip.
struct column_factors {
    cdouble v[tile::width], w[tile::width], x[tile::width];
};

/// A -= v w^H + w v^H, on some rows of a tile.
HWY_INLINE void update_tile(tile& t, size_t first, size_t end, const sweep_vectors& rows,
                            const column_factors& factors)
{
    for (size_t i = first; i < end; i += hn::Lanes(tag())) {
        const items v = items::of(rows.v, i), w = items::of(rows.w, i);
#pragma GCC unroll 4
        for (size_t j = 0; j < tile::width; ++j)
            items::of(t.columns[j], i)
                .plus(items::all(factors.w[j]), v)
                .plus(items::all(factors.v[j]), w)
                .store(t.columns[j], i);
    }
}

/// Adds the share of some rows of a tile to y, and that of their mirror image to the sums.
template <bool Mirrored = true>
HWY_INLINE void multiply_tile(const tile& t, size_t first, size_t end, sweep_vectors& rows,
                              const column_factors& factors, items* sums)
{
    for (size_t i = first; i < end; i += hn::Lanes(tag())) {
        const items x = items::of(rows.x, i);
        items y = items::of(rows.y, i);
#pragma GCC unroll 4
        for (size_t j = 0; j < tile::width; ++j) {
            const items a = items::of(t.columns[j], i);
            y = y.plus(a, items::all(factors.x[j]));
            if constexpr (Mirrored)
                sums[j] = sums[j].plus_conjugate(a, x);
        }
        y.store(rows.y, i);
    }
}

void sweep_strip(tile* tiles, size_t first_column, size_t chunks, sweep_vectors* vectors)
{
    const tag d;
    const size_t top = first_column / chunk::size, lane = first_column % chunk::size;
    sweep_vectors* const rows = vectors + top;
    column_factors factors;
    items sums[tile::width];
    for (size_t j = 0; j < tile::width; ++j) {
        factors.v[j] = -std::conj(rows->v.get(lane + j));
        factors.w[j] = -std::conj(rows->w.get(lane + j));
        factors.x[j] = rows->x.get(lane + j);
        sums[j] = items::zeros();
    }
    // The diagonal block, in whole vectors, holds both of its triangles.
    constexpr size_t block = std::max(tile::width, hn::MaxLanes(d));
    const size_t above = lane / block * block;
    update_tile(*tiles, above, chunk::size, *rows, factors);
    multiply_tile<false>(*tiles, above, above + block, *rows, factors, sums);
    multiply_tile(*tiles, above + block, chunk::size, *rows, factors, sums);
    // Apart, the two steps fit the registers of AVX2. A run, of 20 KiB with its vectors, stays
    // in the first-level cache.
    constexpr size_t run = 20;
    for (size_t first = 1; first < chunks - top; first += run) {
        const size_t end = std::min(first + run, chunks - top);
        for (size_t c = first; c < end; ++c) {
            for (const chunk& ahead : tiles[c + tiles_ahead].columns) {
                hwy::Prefetch(ahead.re);
                hwy::Prefetch(ahead.im);
            }
            update_tile(tiles[c], 0, chunk::size, rows[c], factors);
        }
        for (size_t c = first; c < end; ++c)
            multiply_tile(tiles[c], 0, chunk::size, rows[c], factors, sums);
    }
    for (size_t j = 0; j < tile::width; ++j) {
        rows->y.re[lane + j] += total_of(d, sums[j].re);
        rows->y.im[lane + j] += total_of(d, sums[j].im);
    }
}

reflection start_column(const tile* tiles, size_t k, size_t chunks, sweep_vectors* vectors)
{
    const tag d;
    const size_t top = k / chunk::size, column = k % tile::width;
    const cdouble v = vectors[top].v.get(k), w = vectors[top].w.get(k);
    const double diagonal = (tiles[0].columns[column].get(k) - 2.0 * v * std::conj(w)).real();
    vec energies = hn::Zero(d);
    for (size_t c = top; c < chunks; ++c)
        for (size_t i = 0; i < chunk::size; i += hn::Lanes(d)) {
            const items x = items::of(tiles[c - top].columns[column], i)
                                .plus(items::all(-std::conj(w)), items::of(vectors[c].v, i))
                                .plus(items::all(-std::conj(v)), items::of(vectors[c].w, i))
                                .after(k, c * chunk::size + i);
            x.store(vectors[c].x, i);
            items::zeros().store(vectors[c].y, i);
            energies += x.real_dot(x);
        }
    const double energy = total_of(d, energies);
    if (energy < 1e-280)
        return {0, diagonal, 0};

    chunk& first = vectors[(k + 1) / chunk::size].x;
    const cdouble head = first.get(k + 1);
    const double beside = -std::copysign(std::sqrt(energy), head.real());
    const cdouble scale = 1.0 / (head - beside);
    for (size_t c = top; c < chunks; ++c)
        for (size_t i = 0; i < chunk::size; i += hn::Lanes(d))
            items::zeros()
                .plus(items::all(scale), items::of(vectors[c].x, i))
                .store(vectors[c].x, i);
    first.set(k + 1, 1);
    return {(beside - head) / beside, diagonal, beside};
}

/// v = x, and w = tau y - |tau|^2 (x^H y) x / 2.
void finish_column(cdouble tau, size_t k, size_t chunks, sweep_vectors* vectors)
{
    const tag d;
    vec overlaps = hn::Zero(d);
    for (size_t c = k / chunk::size; c < chunks; ++c)
        for (size_t i = 0; i < chunk::size; i += hn::Lanes(d))
            overlaps += items::of(vectors[c].x, i).real_dot(items::of(vectors[c].y, i));
    const double shift = -0.5 * std::norm(tau) * total_of(d, overlaps);
    for (size_t c = k / chunk::size; c < chunks; ++c)
        for (size_t i = 0; i < chunk::size; i += hn::Lanes(d)) {
            const items x = items::of(vectors[c].x, i);
            const items y = items::of(vectors[c].y, i).after(k, c * chunk::size + i);
            x.store(vectors[c].v, i);
            items::zeros()
                .plus(items::all(tau), y)
                .plus(items::all(shift), x)
                .store(vectors[c].w, i);
        }
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

// clang-format off
OTFSFTN_DISPATCHED(void, sweep_strip, sweep_strip,
    (tile* tiles, size_t first_column, size_t chunks, sweep_vectors* vectors),
    (tiles, first_column, chunks, vectors))
OTFSFTN_DISPATCHED(reflection, start_column, start_column,
    (const tile* tiles, size_t k, size_t chunks, sweep_vectors* vectors),
    (tiles, k, chunks, vectors))
OTFSFTN_DISPATCHED(void, finish_column, finish_column,
    (cdouble tau, size_t k, size_t chunks, sweep_vectors* vectors), (tau, k, chunks, vectors))
// clang-format on

} // namespace gr::otfsftn::kernel
#endif
