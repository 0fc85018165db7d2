// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/preamble_screen.h"

#include "kernels/numerics/dispatch.h"

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/synchronization/preamble_screen.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfsftn::kernel::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

/// The symbols of a block, and the blocks in a period of each version.
constexpr int block_symbols = 8, first_period = 4, second_period = 2;
/// Data passes these about once in 20,000 blocks.
constexpr float first_threshold = 0.4f, second_threshold = 0.33f;
/// A preamble passes this if it is as strong as the burst that it falls into.
constexpr float strong_threshold = 0.47f;

/// Whether the products of one run of blocks oppose those of the next, as in a preamble.
template <int Run>
bool has_reversal(const float* re, const float* im, const float* energy, int blocks,
                  float threshold)
{
    int passed = 0;
    for (int b = 0; b + 2 * Run <= blocks; ++b) {
        float sum_re = 0, sum_im = 0, total = 0;
        for (int k = b; k < b + Run; ++k) {
            sum_re += re[k] - re[k + Run];
            sum_im += im[k] - im[k + Run];
            total += energy[k] + energy[k + Run];
        }
        sum_re /= total;
        sum_im /= total;
        passed += sum_re * sum_re + sum_im * sum_im > threshold * threshold;
    }
    return passed;
}

bool screen(const cfloat* samples, size_t n, int sps, bool only_strong)
{
    const hn::CappedTag<float, block_symbols> d;
    const size_t block = block_symbols * sps, lanes = hn::Lanes(d);
    const int blocks = n / block;
    thread_local std::vector<float> planes, sums;
    planes.resize(2 * n);
    sums.resize(5 * blocks);
    float *const re = planes.data(), *const im = re + n, *const energy = sums.data();
    float *const first = energy + blocks, *const second = first + 2 * blocks;

    for (int b = 0; b < blocks; ++b) {
        auto power = hn::Zero(d);
        for (size_t i = b * block; i < (b + 1) * block; i += lanes) {
            hn::Vec<decltype(d)> x, y;
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(samples + i), x, y);
            hn::StoreU(x, d, re + i);
            hn::StoreU(y, d, im + i);
            power = hn::MulAdd(x, x, hn::MulAdd(y, y, power));
        }
        energy[b] = hn::GetLane(hn::SumOfLanes(d, power));
    }
    for (const auto& [period, out] : {std::pair{first_period, first}, {second_period, second}})
        for (int b = period; b < blocks; ++b) {
            auto sum_re = hn::Zero(d), sum_im = sum_re;
            for (size_t i = b * block, j = i - period * block; i < (b + 1) * block;
                 i += lanes, j += lanes) {
                const auto x = hn::LoadU(d, re + i), y = hn::LoadU(d, im + i);
                const auto u = hn::LoadU(d, re + j), v = hn::LoadU(d, im + j);
                sum_re += hn::MulAdd(x, u, y * v);
                sum_im += hn::NegMulAdd(x, v, y * u);
            }
            out[b] = hn::GetLane(hn::SumOfLanes(d, sum_re));
            out[blocks + b] = hn::GetLane(hn::SumOfLanes(d, sum_im));
        }
    // The signs of version 1 change after one pair of periods, and those of version 2 after three.
    return has_reversal<first_period>(first + first_period, first + blocks + first_period,
                                      energy + first_period, blocks - first_period,
                                      only_strong
                                          ? strong_threshold + first_threshold - second_threshold
                                          : first_threshold) ||
           has_reversal<3 * second_period>(second + second_period, second + blocks + second_period,
                                           energy + second_period, blocks - second_period,
                                           only_strong ? strong_threshold : second_threshold);
}

} // namespace
} // namespace gr::otfsftn::kernel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfsftn::kernel
{

OTFSFTN_DISPATCHED(bool, may_hold_preamble, screen,
                   (const cfloat* samples, size_t n, int sps, bool only_strong),
                   (samples, n, sps, only_strong))

} // namespace gr::otfsftn::kernel
#endif
