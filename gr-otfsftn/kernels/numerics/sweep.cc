// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/sweep.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/sweep.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <hwy/cache_control.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using tag = hn::CappedTag<double, chunk::size>;
using vec = hn::Vec<tag>;

/// v, w and x at one column of the strip.
struct column_factors {
    double v_re, v_im, w_re, w_im, x_re, x_im;
};

/// Updates a tile, adds its share to the y of its rows, and its mirror image's share to the sums.
HWY_INLINE void sweep_tile(tile& t, sweep_vectors& rows, const column_factors* factors, vec* sum_re,
                           vec* sum_im)
{
    const tag d;
    for (size_t i = 0; i < chunk::size; i += hn::Lanes(d)) {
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
    for (size_t c = top + 1; c < chunks; ++c) {
        for (const chunk& ahead : tiles[c - top + tiles_ahead].columns) {
            hwy::Prefetch(ahead.re);
            hwy::Prefetch(ahead.im);
        }
        sweep_tile(tiles[c - top], vectors[c], factors, sum_re, sum_im);
    }
    for (size_t j = 0; j < tile::width; ++j) {
        own.y.re[lane + j] += hn::GetLane(hn::SumOfLanes(d, sum_re[j]));
        own.y.im[lane + j] += hn::GetLane(hn::SumOfLanes(d, sum_im[j]));
    }
    // The diagonal block holds both of its triangles, so its sums are dropped.
    sweep_tile(tiles[0], own, factors, sum_re, sum_im);
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

HWY_EXPORT(sweep_strip);

void sweep_strip(tile* tiles, size_t first_column, size_t chunks, sweep_vectors* vectors)
{
    HWY_DYNAMIC_DISPATCH(sweep_strip)(tiles, first_column, chunks, vectors);
}

} // namespace gr::otfsftn::kernel
#endif
