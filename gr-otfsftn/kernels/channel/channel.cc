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

/// sum[i] += (gain + slope * (first + i)) * turn[i] * x[i], on arrays padded to a multiple of 16.
void add_rotated(cfloat gain, cfloat slope, float first, const float* turn_re, const float* turn_im,
                 const float* x_re, const float* x_im, size_t n, float* sum_re, float* sum_im)
{
    const hn::CappedTag<float, 16> d;
    auto place = hn::Iota(d, first);
    for (size_t i = 0; i < n; i += hn::Lanes(d)) {
        const auto gr = hn::MulAdd(hn::Set(d, slope.real()), place, hn::Set(d, gain.real()));
        const auto gi = hn::MulAdd(hn::Set(d, slope.imag()), place, hn::Set(d, gain.imag()));
        place = hn::Add(place, hn::Set(d, hn::Lanes(d)));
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
/// A ray whose Doppler has left that of its table turns further by a straight line, of up to so
/// many radians on each side of a chunk's middle. The error is half the square of that, -114 dB.
constexpr double straight_angle = 2e-3;

cdouble turn(double cycles) { return std::polar(1.0, 2 * pi * (cycles - std::floor(cycles))); }

} // namespace

HWY_EXPORT(add_rotated);

channel_path channel_path::after(double time) const
{
    return {gain * turn((doppler + drift * time / 2) * time), delay, doppler + drift * time, drift};
}

void channel::ray::tune(double doppler)
{
    tuned_doppler = doppler;
    rotation.re.resize(chunk + widest_vector);
    rotation.im.resize(rotation.re.size());
    const cdouble bend = turn(path.drift);
    cdouble phasor = 1, step = turn(doppler + path.drift / 2);
    for (size_t i = 0; i < rotation.re.size(); ++i, phasor *= step, step *= bend) {
        rotation.re[i] = phasor.real();
        rotation.im[i] = phasor.imag();
    }
}

void channel::set_paths(const std::vector<channel_path>& paths, double time)
{
    if (paths.size() > max_paths)
        throw std::invalid_argument("a channel may have 4096 paths at most");
    std::vector<tap> taps;
    size_t history = d_history;
    for (const auto& path : paths) {
        if (!std::isfinite(std::norm(cfloat(path.gain)) + path.doppler + path.drift + time))
            throw std::invalid_argument(
                "a path's gain, Doppler, drift or time is NaN or too large");
        if (taps.empty() || taps.back().delay != path.delay) {
            const auto [first_lag, filter] = fractional_delay(path.delay);
            const size_t last_lag = first_lag + filter.size() - 1;
            taps.push_back({path.delay, last_lag, {filter.rbegin(), filter.rend()}, {}});
            history = std::max(history, last_lag);
        }
        taps.back().rays.emplace_back(ray{path, 0, {}}).tune(path.doppler);
    }
    for (auto* part : {&d_window.re, &d_window.im})
        part->insert(part->begin(), history - d_history, 0.0f);
    d_history = history;
    d_taps = std::move(taps);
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
    const auto add = HWY_DYNAMIC_DISPATCH(add_rotated);
    constexpr double middle = chunk / 2;
    for (auto& [delay, last_lag, filter, rays] : d_taps) {
        alignas(64) float delayed_re[chunk] = {}, delayed_im[chunk] = {};
        run_fir({filter, false, &d_window.re[d_history - last_lag], n, delayed_re});
        run_fir({filter, false, &d_window.im[d_history - last_lag], n, delayed_im});
        for (auto& ray : rays) {
            auto now = ray.path.after(chunk_time - delay);
            if (2 * pi * std::abs(now.doppler - ray.tuned_doppler) * middle > straight_angle)
                ray.tune(now.doppler);
            const double detuning = 2 * pi * (now.doppler - ray.tuned_doppler);
            // At so small an angle, two terms of the series are the exponential.
            const double angle = detuning * middle;
            now.gain *= cdouble(1 - angle * angle / 2, angle);
            add(cfloat(now.gain), cfloat(now.gain * cdouble(0, detuning)), offset - middle,
                &ray.rotation.re[offset], &ray.rotation.im[offset], delayed_re, delayed_im, n,
                sum_re, sum_im);
        }
    }
    for (size_t i = 0; i < n; ++i)
        out[i] = {sum_re[i], sum_im[i]};
}

} // namespace gr::otfsftn::kernel
#endif
