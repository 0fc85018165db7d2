// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/slot_channel.h"

#include "kernels/numerics/dispatch.h"
#include "kernels/numerics/matrix_ops.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/precoding/slot_channel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/numerics/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{

/// The diagonals that are summed together, and the most symbols in a vector.
constexpr size_t diagonals = 4, most_lanes = 8;

/// Entry (k, k + s) of B^H B is the sum over l of conj(t[l][k]) t[l - s][k + s]. Row l of the taps
/// t holds `width` real parts, then the imaginary ones. Rows of zeros come before the first.
void sum_diagonals(const double* taps, size_t lags, size_t width, size_t n, cdouble* out)
{
    const hn::CappedTag<double, most_lanes> d;
    const size_t lanes = hn::Lanes(d);
    for (size_t k = 0; k < n; k += lanes)
        for (size_t first = 0; first < std::min(lags, n - k); first += diagonals) {
            hn::Vec<decltype(d)> re[diagonals], im[diagonals];
            for (size_t s = 0; s < diagonals; ++s)
                re[s] = im[s] = hn::Zero(d);
            for (size_t l = first; l < lags; ++l) {
                const double* own = taps + 2 * width * l + k;
                const auto a_re = load_once(d, own), a_im = load_once(d, own + width);
                for (size_t s = 0; s < diagonals; ++s) {
                    const double* other = own - (2 * width - 1) * (first + s);
                    const auto b_re = load_once(d, other), b_im = load_once(d, other + width);
                    re[s] = hn::MulAdd(a_im, b_im, hn::MulAdd(a_re, b_re, re[s]));
                    im[s] = hn::NegMulAdd(a_im, b_re, hn::MulAdd(a_re, b_im, im[s]));
                }
            }
            double sums[diagonals][2][most_lanes];
            for (size_t s = 0; s < diagonals; ++s) {
                hn::StoreU(re[s], d, sums[s][0]);
                hn::StoreU(im[s], d, sums[s][1]);
            }
            for (size_t j = 0, row = k; j < lanes; ++j, ++row)
                for (size_t s = 0, column = row + first; s < diagonals && column < n;
                     ++s, ++column) {
                    out[column * n + row] = {sums[s][0][j], -sums[s][1][j]};
                    out[row * n + column] = {sums[s][0][j], sums[s][1][j]};
                }
        }
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{
namespace
{

using HWY_NAMESPACE::diagonals, HWY_NAMESPACE::most_lanes;
HWY_EXPORT(sum_diagonals);

/// The symbols each side of a slot over which its response is followed. The air format fixes it.
constexpr int response_tail = 24;

/// A path's gain at n symbols from start on. Each run is all before it, turned by its length.
void trace_gain(const channel_path& path, int start, size_t n, double* re, double* im)
{
    const double cycles = std::remainder(path.doppler, 1.0);
    const cdouble gain = path.gain * std::polar(1.0, 2 * pi * (cycles * start));
    cdouble turn = std::polar(1.0, 2 * pi * cycles);
    re[0] = gain.real();
    im[0] = gain.imag();
    for (size_t run = 1; run < n; run *= 2, turn *= turn) {
        const size_t count = std::min(run, n - run);
        OTFSFTN_INDEPENDENT_LOOP
        for (size_t k = 0; k < count; ++k) {
            re[run + k] = re[k] * turn.real() - im[k] * turn.imag();
            im[run + k] = re[k] * turn.imag() + im[k] * turn.real();
        }
    }
}

} // namespace

slot_channel::slot_channel(const air_format& format, std::vector<channel_path> paths)
    : d_paths(std::move(paths)), d_lags(format.guard() + 2 * response_tail)
{
    for (int lag = -response_tail; lag < format.guard() + response_tail; ++lag)
        for (const auto& path : d_paths) {
            d_responses.push_back(format.pulse().response(lag - path.delay, pulse_kind::plain));
            d_incoherent_gain += std::norm(path.gain * d_responses.back());
        }
}

void slot_channel::gram(int start, size_t n, cdouble* out)
{
    // A vector may reach past the last symbol. An odd number of cache lines spreads the rows over
    // the cache's sets.
    const size_t width = (((n + diagonals) / most_lanes + 2) | 1) * most_lanes;
    d_gains.assign(d_paths.size() * 2 * width, 0);
    for (size_t p = 0; p < d_paths.size(); ++p)
        trace_gain(d_paths[p], start, n, &d_gains[2 * p * width], &d_gains[(2 * p + 1) * width]);
    d_taps.assign((diagonals + d_lags) * 2 * width, 0);
    double* taps = &d_taps[diagonals * 2 * width];
    multiply(d_responses.data(), d_gains.data(), taps, d_lags, d_paths.size(), 2 * width);
    std::fill_n(reinterpret_cast<double*>(out), 2 * n * n, 0.0);
    HWY_DYNAMIC_DISPATCH(sum_diagonals)(taps, d_lags, width, n, out);
}

} // namespace gr::otfsftn::kernel
#endif
