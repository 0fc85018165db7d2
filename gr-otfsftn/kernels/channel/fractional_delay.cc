// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include <cmath>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr int half_length = channel::lookahead + 1;
constexpr double kaiser_shape = 10;

/// I0(2 sqrt(x)) by its power series, which has converged after 25 terms for x up to 25.
double bessel_series(double x)
{
    double term = 1, sum = 1;
#pragma GCC unroll 25
    for (int k = 1; k < 25; ++k)
        sum += term *= x * (1.0 / (k * k));
    return sum;
}

} // namespace

delay_filter fractional_delay(double delay)
{
    if (!(delay >= 0 && delay <= channel::max_delay))
        throw std::invalid_argument("a path's delay must be from 0 to 65536 samples");
    if (std::abs(delay - std::round(delay)) < 1e-9)
        return {int(std::round(delay)), {1.0f}};

    delay_filter filter{int(delay) + 1 - half_length, {}};
    const double peak = kaiser_shape * kaiser_shape / 4;
    const double scale = 1 / bessel_series(peak);
    for (int i = 0; i < 2 * half_length; ++i) {
        const double t = filter.first_lag + i - delay;
        const double window = bessel_series(peak * (1 - t * t / (half_length * half_length)));
        filter.taps.push_back(std::sin(pi * t) / (pi * t) * window * scale);
    }
    return filter;
}

} // namespace gr::otfsftn::kernel
