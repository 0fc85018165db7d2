// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/products.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/precoding/products.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using wide = hn::ScalableTag<float>;
using narrow = hn::CappedTag<float, 1>;

struct operands {
    const float* a_re;
    const float* a_im;
    planar_view x;
};

/// The sum of conj(a[i]) x[i] over the whole vectors from first up to last.
template <bool Complex, typename D>
HWY_INLINE cfloat dot(D d, operands o, size_t first, size_t last)
{
    auto re = hn::Zero(d), im = re, cross_re = re, cross_im = re;
    for (size_t i = first; i < last; i += hn::Lanes(d)) {
        const auto x_re = hn::LoadU(d, o.x.re + i), x_im = hn::LoadU(d, o.x.im + i);
        const auto a_re = hn::LoadU(d, o.a_re + i);
        re = hn::MulAdd(a_re, x_re, re);
        im = hn::MulAdd(a_re, x_im, im);
        if constexpr (Complex) {
            const auto a_im = hn::LoadU(d, o.a_im + i);
            cross_re = hn::MulAdd(a_im, x_im, cross_re);
            cross_im = hn::MulAdd(a_im, x_re, cross_im);
        }
    }
    return {hn::GetLane(hn::SumOfLanes(d, hn::Add(re, cross_re))),
            hn::GetLane(hn::SumOfLanes(d, hn::Sub(im, cross_im)))};
}

/// x += factor a over the whole vectors from first up to last.
template <bool Complex, typename D>
HWY_INLINE void add(D d, operands o, cfloat factor, size_t first, size_t last)
{
    const auto f_re = hn::Set(d, factor.real()), f_im = hn::Set(d, factor.imag());
    for (size_t i = first; i < last; i += hn::Lanes(d)) {
        const auto a_re = hn::LoadU(d, o.a_re + i);
        auto re = hn::MulAdd(a_re, f_re, hn::LoadU(d, o.x.re + i));
        auto im = hn::MulAdd(a_re, f_im, hn::LoadU(d, o.x.im + i));
        if constexpr (Complex) {
            const auto a_im = hn::LoadU(d, o.a_im + i);
            re = hn::NegMulAdd(a_im, f_im, re);
            im = hn::MulAdd(a_im, f_re, im);
        }
        hn::StoreU(re, d, o.x.re + i);
        hn::StoreU(im, d, o.x.im + i);
    }
}

template <bool Complex>
HWY_INLINE cfloat dot(operands o, size_t n)
{
    const size_t whole = n - n % hn::Lanes(wide());
    return dot<Complex>(wide(), o, 0, whole) + dot<Complex>(narrow(), o, whole, n);
}

template <bool Complex>
HWY_INLINE void add(operands o, cfloat factor, size_t n)
{
    const size_t whole = n - n % hn::Lanes(wide());
    add<Complex>(wide(), o, factor, 0, whole);
    add<Complex>(narrow(), o, factor, whole, n);
}

cfloat real_dot_target(const float* a, planar_view x, size_t n)
{
    return dot<false>({a, nullptr, x}, n);
}

void add_real_target(const float* a, cfloat factor, planar_view x, size_t n)
{
    add<false>({a, nullptr, x}, factor, n);
}

void reflect_target(const float* v_re, const float* v_im, cfloat tau, planar_view x, size_t n)
{
    add<true>({v_re, v_im, x}, -tau * dot<true>({v_re, v_im, x}, n), n);
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

HWY_EXPORT(real_dot_target);
HWY_EXPORT(add_real_target);
HWY_EXPORT(reflect_target);

cfloat real_dot(const float* a, planar_view x, size_t n)
{
    return HWY_DYNAMIC_DISPATCH(real_dot_target)(a, x, n);
}

void add_real(const float* a, cfloat factor, planar_view x, size_t n)
{
    HWY_DYNAMIC_DISPATCH(add_real_target)(a, factor, x, n);
}

void reflect(const float* v_re, const float* v_im, cfloat tau, planar_view x, size_t n)
{
    HWY_DYNAMIC_DISPATCH(reflect_target)(v_re, v_im, tau, x, n);
}

} // namespace gr::otfsftn::kernel
#endif
