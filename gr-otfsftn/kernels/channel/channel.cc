// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include "kernels/numerics/fir.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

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
/// A delay that moves takes so many steps in a sample. Each turns the band's edge by -53 dB.
constexpr double delay_steps = 1024;

cdouble turn(double cycles) { return std::polar(1.0, 2 * pi * (cycles - std::floor(cycles))); }

} // namespace

HWY_EXPORT(add_rotated);

channel_path channel_path::after(double time) const
{
    return {gain * turn((doppler + drift * time / 2) * time), delay, doppler + drift * time, drift};
}

channel_path path_course::at(double time) const
{
    auto now = path.after(time);
    now.gain *= std::max(size + swell * time, 0.0);
    now.delay = std::max(now.delay + stretch * time, 0.0);
    return now;
}

void channel::tap::move_to(double new_delay)
{
    if (std::exchange(delay, new_delay) == new_delay && !reversed_filter.empty())
        return;
    const auto [first_lag, filter] = fractional_delay(delay);
    last_lag = first_lag + filter.size() - 1;
    reversed_filter.assign(filter.rbegin(), filter.rend());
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
    if (!std::isfinite(time))
        throw std::invalid_argument("the paths' time is NaN or too large");
    std::vector<path_course> courses;
    for (const auto& path : paths)
        courses.push_back({path});
    set_courses(courses);
    d_changing = {};
    d_leg_begin = 0;
    set_time(time);
}

void channel::follow(changing_paths paths, double time)
{
    if (!paths.leg_at || !std::isfinite(time))
        throw std::invalid_argument("changing paths need their legs and a finite time");
    fractional_delay(paths.longest_delay); // refuses one that is out of range
    keep_history(size_t(paths.longest_delay) + lookahead + 2);
    d_changing = std::move(paths);
    d_leg_begin = d_leg_end = 0;
    set_time(time);
}

void channel::set_courses(const std::vector<path_course>& courses)
{
    if (courses.size() > max_paths)
        throw std::invalid_argument("a channel may have 4096 paths at most");
    std::vector<tap> taps;
    size_t history = 0;
    for (const auto& [path, size, swell, stretch] : courses) {
        if (!std::isfinite(std::norm(cfloat(path.gain * size)) + path.doppler + path.drift + swell +
                           stretch))
            throw std::invalid_argument("a path's gain, Doppler or drift is NaN or too large");
        if (taps.empty() || taps.back().first_delay != path.delay ||
            taps.back().stretch != stretch) {
            taps.emplace_back(tap{path.delay, stretch}).move_to(path.delay);
            history = std::max(history, taps.back().last_lag);
        }
        taps.back().rays.emplace_back(ray{path, size, swell, 0, {}}).tune(path.doppler);
    }
    keep_history(history);
    d_taps = std::move(taps);
}

void channel::keep_history(size_t samples)
{
    if (samples <= d_history)
        return;
    for (auto* part : {&d_window.re, &d_window.im})
        part->insert(part->begin(), samples - d_history, 0.0f);
    d_history = samples;
}

size_t channel::enter_leg(size_t n)
{
    if (!d_changing.leg_at)
        return n;
    const double time = d_start_time + double(d_elapsed);
    if (!(time >= d_leg_begin && time < d_leg_end)) {
        const auto leg = d_changing.leg_at(time);
        set_courses(leg.courses);
        d_leg_begin = leg.begin;
        d_leg_end = leg.end;
    }
    return std::clamp<double>(std::ceil(d_leg_end - time), 1, n);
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
    for (size_t done = 0; done < n;) {
        const size_t count = enter_leg(std::min<size_t>(n - done, chunk - d_elapsed % chunk));
        re.resize(d_history + chunk + lookahead);
        im.resize(re.size());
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
    const double chunk_time = d_start_time + double(d_elapsed - offset) - d_leg_begin;
    alignas(64) float sum_re[chunk] = {}, sum_im[chunk] = {};
    const auto add = HWY_DYNAMIC_DISPATCH(add_rotated);
    constexpr double middle = chunk / 2;
    for (auto& echo : d_taps) {
        if (echo.stretch != 0) {
            const double time = std::clamp(chunk_time + middle, 0.0, d_leg_end - d_leg_begin);
            const double steps = std::round((echo.first_delay + echo.stretch * time) * delay_steps);
            echo.move_to(std::clamp(steps / delay_steps, 0.0, d_changing.longest_delay));
        }
        auto& [first_delay, stretch, delay, last_lag, filter, rays] = echo;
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
            const double size = ray.size + ray.swell * (chunk_time + middle);
            add(cfloat(now.gain * size), cfloat(now.gain * cdouble(ray.swell, size * detuning)),
                offset - middle, &ray.rotation.re[offset], &ray.rotation.im[offset], delayed_re,
                delayed_im, n, sum_re, sum_im);
        }
    }
    for (size_t i = 0; i < n; ++i)
        out[i] = {sum_re[i], sum_im[i]};
}

} // namespace gr::otfsftn::kernel
#endif
