// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/numerics/dispatch.h"
#include "kernels/numerics/eigensystem.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/numerics/back_transform.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

using tag = hn::CappedTag<float, vector_row::width / 2>;
constexpr size_t lanes = hn::MaxLanes(tag());

/// One entry of the vectors that are reflected together, and so stay in the first-level cache.
struct alignas(8 * lanes) panel_row {
    static constexpr size_t vectors = 2, width = vectors * lanes;
    float re[width], im[width];
};

/// A reflector takes c v from each x, with c = tau v^H x. One pass does that, and sums the next c.
void reflect_panel(const tridiagonal_form& form, panel_row* rows)
{
    const tag d;
    const size_t n = form.size();
    hn::Vec<tag> c_re[panel_row::vectors], c_im[panel_row::vectors];
    for (size_t j = 0; j < panel_row::vectors; ++j)
        c_re[j] = c_im[j] = hn::Zero(d);
    for (size_t k = n; k-- > 0;) {
        // The first pass has nothing to take, and the sums of the last are dropped.
        const size_t coming = k ? k - 1 : 0;
        const float* v = &form.reflectors[2 * n * std::min(k, n - 2)];
        const float* next = &form.reflectors[2 * n * coming];
        hn::Vec<tag> sum_re[panel_row::vectors], sum_im[panel_row::vectors];
        for (size_t j = 0; j < panel_row::vectors; ++j)
            sum_re[j] = sum_im[j] = hn::Zero(d);
        for (size_t i = k; i < n; ++i) {
            const auto v_re = hn::Set(d, v[i]), v_im = hn::Set(d, v[n + i]);
            const auto next_re = hn::Set(d, next[i]), next_im = hn::Set(d, next[n + i]);
            for (size_t j = 0; j < panel_row::vectors; ++j) {
                auto re = hn::Load(d, rows[i].re + j * lanes),
                     im = hn::Load(d, rows[i].im + j * lanes);
                re = hn::MulAdd(v_im, c_im[j], hn::NegMulAdd(v_re, c_re[j], re));
                im = hn::NegMulAdd(v_im, c_re[j], hn::NegMulAdd(v_re, c_im[j], im));
                hn::Store(re, d, rows[i].re + j * lanes);
                hn::Store(im, d, rows[i].im + j * lanes);
                sum_re[j] = hn::MulAdd(next_im, im, hn::MulAdd(next_re, re, sum_re[j]));
                sum_im[j] = hn::NegMulAdd(next_im, re, hn::MulAdd(next_re, im, sum_im[j]));
            }
        }
        const auto tau_re = hn::Set(d, form.tau[coming].real());
        const auto tau_im = hn::Set(d, form.tau[coming].imag());
        const auto least = hn::Set(d, 1e-15f); // as to_single()
        for (size_t j = 0; j < panel_row::vectors; ++j) {
            const auto re = hn::NegMulAdd(tau_im, sum_im[j], tau_re * sum_re[j]);
            const auto im = hn::MulAdd(tau_im, sum_re[j], tau_re * sum_im[j]);
            c_re[j] = hn::IfThenElseZero(hn::Abs(re) > least, re);
            c_im[j] = hn::IfThenElseZero(hn::Abs(im) > least, im);
        }
    }
}

void reflect_vectors(const tridiagonal_form& form, const float* vectors, size_t count,
                     vector_row* out)
{
    const size_t n = form.size();
    std::vector<panel_row> rows;
    for (size_t first = 0; first < vector_row::width; first += panel_row::width) {
        rows.assign(n, {});
        for (size_t j = first; j < std::min(count, first + panel_row::width); ++j)
            for (size_t i = 0; i < n; ++i)
                rows[i].re[j - first] = vectors[j * n + i];
        if (n > 1 && first < count)
            reflect_panel(form, rows.data());
        for (size_t i = 0; i < n; ++i) {
            std::copy_n(rows[i].re, panel_row::width, out[i].re + first);
            std::copy_n(rows[i].im, panel_row::width, out[i].im + first);
        }
    }
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{
// clang-format off
OTFSFTN_DISPATCHED(void, back_transform, reflect_vectors,
    (const tridiagonal_form& form, const float* vectors, size_t count, vector_row* out),
    (form, vectors, count, out))
// clang-format on
} // namespace gr::otfsftn::kernel
#endif
