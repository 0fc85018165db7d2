// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include "kernels/numerics/fir.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/channel/channel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// sum += gain * turn * x, on arrays padded to a multiple of 16 items.
void add_rotated(cfloat gain, const float* turn_re, const float* turn_im, const float* x_re,
                 const float* x_im, size_t n, float* sum_re, float* sum_im)
{
    const hn::CappedTag<float, 16> d;
    const auto gr = hn::Set(d, gain.real()), gi = hn::Set(d, gain.imag());
    for (size_t i = 0; i < n; i += hn::Lanes(d)) {
        const auto tr = hn::LoadU(d, turn_re + i), ti = hn::LoadU(d, turn_im + i);
        const auto xr = hn::LoadU(d, x_re + i), xi = hn::LoadU(d, x_im + i);
        const auto wr = hn::NegMulAdd(gi, ti, hn::Mul(gr, tr));
        const auto wi = hn::MulAdd(gi, tr, hn::Mul(gr, ti));
        const auto re = hn::NegMulAdd(wi, xi, hn::MulAdd(wr, xr, hn::LoadU(d, sum_re + i)));
        const auto im = hn::MulAdd(wi, xr, hn::MulAdd(wr, xi, hn::LoadU(d, sum_im + i)));
        hn::StoreU(re, d, sum_re + i);
        hn::StoreU(im, d, sum_im + i);
    }
}

} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{
namespace
{

/// Each path's phase is taken afresh, in double precision, once in this many samples.
constexpr size_t chunk = 256;
constexpr size_t widest_vector = 16;

cdouble turn(double cycles) { return std::polar(1.0, 2 * pi * (cycles - std::floor(cycles))); }

} // namespace

HWY_EXPORT(add_rotated);

void channel::set_paths(const std::vector<channel_path>& paths, double time)
{
    if (paths.size() > max_paths)
        throw std::invalid_argument("a channel may have 4096 paths at most");
    std::vector<ray> rays;
    size_t history = d_history;
    for (const auto& path : paths) {
        if (!std::isfinite(std::norm(cfloat(path.gain)) + path.doppler + time))
            throw std::invalid_argument("a path's gain, Doppler or time is NaN or too large");
        const auto [first_lag, taps] = fractional_delay(path.delay);
        ray added{path, first_lag + taps.size() - 1, {taps.rbegin(), taps.rend()}, {}};
        const cdouble step = turn(path.doppler);
        cdouble phasor = 1;
        for (size_t i = 0; i < chunk + widest_vector; ++i, phasor *= step) {
            added.rotation.re.push_back(phasor.real());
            added.rotation.im.push_back(phasor.imag());
        }
        history = std::max(history, added.last_lag);
        rays.push_back(std::move(added));
    }
    for (auto* part : {&d_window.re, &d_window.im})
        part->insert(part->begin(), history - d_history, 0.0f);
    d_history = history;
    d_rays = std::move(rays);
    set_time(time);
}

void channel::set_time(double time)
{
    d_start_time = time;
    d_elapsed = 0;
}

void channel::set_noise_variance(double variance)
{
    if (!(variance >= 0 && variance < 1e38))
        throw std::invalid_argument("the noise variance must be finite and not negative");
    d_noise_variance = variance;
}

void channel::process(const cfloat* in, size_t n, size_t ahead, cfloat* out)
{
    auto& [re, im] = d_window;
    re.resize(d_history + chunk + lookahead);
    im.resize(re.size());
    for (size_t done = 0; done < n;) {
        const size_t count = std::min<size_t>(n - done, chunk - d_elapsed % chunk);
        const size_t known = std::min(count + lookahead, n + ahead - done);
        for (size_t i = 0; i < known; ++i) {
            re[d_history + i] = in[done + i].real();
            im[d_history + i] = in[done + i].imag();
        }
        for (auto* part : {&re, &im})
            std::fill_n(part->data() + d_history + known, count + lookahead - known, 0.0f);
        process_chunk(count, out + done);
        for (auto* part : {&re, &im})
            std::copy(part->data() + count, part->data() + count + d_history, part->data());
        done += count;
        d_elapsed += count;
    }
    if (d_noise_variance > 0)
        d_noise.add(out, n, d_noise_variance);
}

void channel::process_chunk(size_t n, cfloat* out)
{
    const size_t offset = d_elapsed % chunk;
    const double chunk_time = d_start_time + double(d_elapsed - offset);
    alignas(64) float sum_re[chunk] = {}, sum_im[chunk] = {};
    for (const auto& [path, last_lag, taps, rotation] : d_rays) {
        alignas(64) float delayed_re[chunk] = {}, delayed_im[chunk] = {};
        run_fir({taps, false, &d_window.re[d_history - last_lag], n, delayed_re});
        run_fir({taps, false, &d_window.im[d_history - last_lag], n, delayed_im});
        const cfloat gain(path.gain * turn(path.doppler * (chunk_time - path.delay)));
        const auto add = HWY_DYNAMIC_DISPATCH(add_rotated);
        add(gain, &rotation.re[offset], &rotation.im[offset], delayed_re, delayed_im, n, sum_re,
            sum_im);
    }
    for (size_t i = 0; i < n; ++i)
        out[i] = {sum_re[i], sum_im[i]};
}

} // namespace gr::otfsftn::kernel
#endif
