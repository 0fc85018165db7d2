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

/// v, w and x at one column of the strip.
struct column_factors {
    double v_re, v_im, w_re, w_im, x_re, x_im;
};

/// Updates some rows of a tile, adds their share to y, and their mirror image's share to the sums.
HWY_INLINE void sweep_tile(tile& t, size_t first, size_t end, sweep_vectors& rows,
                           const column_factors* factors, vec* sum_re, vec* sum_im)
{
    const tag d;
    for (size_t i = first; i < end; i += hn::Lanes(d)) {
        const vec v_re = hn::Load(d, rows.v.re + i), v_im = hn::Load(d, rows.v.im + i);
        const vec w_re = hn::Load(d, rows.w.re + i), w_im = hn::Load(d, rows.w.im + i);
        const vec x_re = hn::Load(d, rows.x.re + i), x_im = hn::Load(d, rows.x.im + i);
        vec y_re = hn::Load(d, rows.y.re + i), y_im = hn::Load(d, rows.y.im + i);
#pragma GCC unroll 4
        for (size_t j = 0; j < tile::width; ++j) {
            const column_factors& f = factors[j];
            vec re = hn::Load(d, t.columns[j].re + i), im = hn::Load(d, t.columns[j].im + i);
            re = hn::NegMulAdd(v_re, hn::Set(d, f.w_re), re);
            im = hn::NegMulAdd(v_im, hn::Set(d, f.w_re), im);
            re = hn::NegMulAdd(v_im, hn::Set(d, f.w_im), re);
            im = hn::MulAdd(v_re, hn::Set(d, f.w_im), im);
            re = hn::NegMulAdd(w_re, hn::Set(d, f.v_re), re);
            im = hn::NegMulAdd(w_im, hn::Set(d, f.v_re), im);
            re = hn::NegMulAdd(w_im, hn::Set(d, f.v_im), re);
            im = hn::MulAdd(w_re, hn::Set(d, f.v_im), im);
            hn::Store(re, d, t.columns[j].re + i);
            hn::Store(im, d, t.columns[j].im + i);
            y_re = hn::MulAdd(re, hn::Set(d, f.x_re), hn::NegMulAdd(im, hn::Set(d, f.x_im), y_re));
            y_im = hn::MulAdd(re, hn::Set(d, f.x_im), hn::MulAdd(im, hn::Set(d, f.x_re), y_im));
            sum_re[j] = hn::MulAdd(re, x_re, hn::MulAdd(im, x_im, sum_re[j]));
            sum_im[j] = hn::MulAdd(re, x_im, hn::NegMulAdd(im, x_re, sum_im[j]));
        }
        hn::Store(y_re, d, rows.y.re + i);
        hn::Store(y_im, d, rows.y.im + i);
    }
}

void sweep_strip(tile* tiles, size_t first_column, size_t chunks, sweep_vectors* vectors)
{
    const tag d;
    const size_t top = first_column / chunk::size, lane = first_column % chunk::size;
    sweep_vectors& own = vectors[top];
    column_factors factors[tile::width];
    vec sum_re[tile::width], sum_im[tile::width];
    for (size_t j = 0, i = lane; j < tile::width; ++j, ++i) {
        factors[j] = {own.v.re[i], own.v.im[i], own.w.re[i], own.w.im[i], own.x.re[i], own.x.im[i]};
        sum_re[j] = sum_im[j] = hn::Zero(d);
    }
    // The rows of the strip's own columns, in whole vectors.
    constexpr size_t block = std::max(tile::width, hn::MaxLanes(d));
    const size_t above = lane / block * block;
    sweep_tile(tiles[0], above + block, chunk::size, own, factors, sum_re, sum_im);
    for (size_t c = top + 1; c < chunks; ++c) {
        for (const chunk& ahead : tiles[c - top + tiles_ahead].columns) {
            hwy::Prefetch(ahead.re);
            hwy::Prefetch(ahead.im);
        }
        sweep_tile(tiles[c - top], 0, chunk::size, vectors[c], factors, sum_re, sum_im);
    }
    // The diagonal block holds both of its triangles, so its sums are dropped.
    vec dropped_re[tile::width], dropped_im[tile::width];
    for (size_t j = 0; j < tile::width; ++j)
        dropped_re[j] = dropped_im[j] = hn::Zero(d);
    sweep_tile(tiles[0], above, above + block, own, factors, dropped_re, dropped_im);
    for (size_t j = 0; j < tile::width; ++j) {
        own.y.re[lane + j] += total_of(d, sum_re[j]);
        own.y.im[lane + j] += total_of(d, sum_im[j]);
    }
}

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
    HWY_INLINE items plus(cdouble factor, const items& z) const
    {
        const vec a = hn::Set(tag(), factor.real()), b = hn::Set(tag(), factor.imag());
        return {hn::NegMulAdd(b, z.im, hn::MulAdd(a, z.re, re)),
                hn::MulAdd(b, z.re, hn::MulAdd(a, z.im, im))};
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
                                .plus(-std::conj(w), items::of(vectors[c].v, i))
                                .plus(-std::conj(v), items::of(vectors[c].w, i))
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
            items::zeros().plus(scale, items::of(vectors[c].x, i)).store(vectors[c].x, i);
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
            items::zeros().plus(tau, y).plus(shift, x).store(vectors[c].w, i);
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
