// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/spectrum.h"

#include "kernels/numerics/vector_ops.h"

#include <algorithm>
#include <map>

namespace gr::otfsftn::kernel
{

const fft& kept_fft(int size, fft::direction sign)
{
    thread_local std::map<int, fft> kept;
    return kept.try_emplace(size * sign, size, 1, sign).first->second;
}

void spectrum::measure(const cfloat* samples, size_t n, int size, int most_segments)
{
    if (d_window.size() != size_t(size)) {
        d_window.resize(size);
        for (int i = 0; i < size; ++i)
            d_window[i] = std::pow(std::sin(pi * (i + 0.5) / size), 2) / (size * std::sqrt(0.375));
        d_segment.resize(size);
        d_transform.resize(size);
    }
    d_segments = std::min<size_t>(2 * n / size - 1, most_segments);
    d_bins.assign(size, 0);
    const float share = 1.0f / d_segments;
    for (int s = 0; s < d_segments; ++s) {
        const size_t first = (n - size) * s / std::max(d_segments - 1, 1);
        weigh(d_window.data(), samples + first, d_segment.data(), size);
        kept_fft(size, fft::forward).execute(d_segment.data(), d_transform.data());
        const auto* parts = reinterpret_cast<const float*>(d_transform.data());
        for (int k = 0; k < size; ++k)
            d_bins[k] +=
                share * (parts[2 * k] * parts[2 * k] + parts[2 * k + 1] * parts[2 * k + 1]);
    }
}

float spectrum::sum(int first, int last) const
{
    float total = 0;
    for (int k = first; k <= last; ++k)
        total += (*this)[k];
    return total;
}

float spectrum::peak(int first, int last) const
{
    float largest = 0;
    for (int k = first; k <= last; ++k)
        largest = std::max(largest, (*this)[k]);
    return largest;
}

float spectrum::median(int first, int last, int step) const
{
    thread_local std::vector<float> values;
    values.clear();
    for (int k = first; k <= last; k += step)
        values.push_back((*this)[k]);
    const auto middle = values.begin() + values.size() / 2;
    std::nth_element(values.begin(), middle, values.end());
    return *middle;
}

void filter_by_response(const std::vector<cfloat>& response, cfloat* samples, size_t n)
{
    const int size = response.size(), reach = size / 4;
    const auto &forward = kept_fft(size, fft::forward), &inverse = kept_fft(size, fft::inverse);
    std::vector<cfloat> taps(size), gains(size), block(size), padded(n + 2 * size);
    inverse.execute(response.data(), taps.data());
    for (int k = 0; k < size; ++k) {
        const float lag = std::min<float>(std::min(k, size - k), reach) / reach;
        taps[k] *= (1 - lag * lag) / size / size;
    }
    forward.execute(taps.data(), gains.data());

    std::copy_n(samples, n, &padded[reach]);
    for (size_t first = 0, hop = size - 2 * reach; first < n; first += hop) {
        forward.execute(&padded[first], block.data());
        for (int k = 0; k < size; ++k)
            block[k] *= gains[k];
        inverse.execute(block.data(), taps.data());
        std::copy_n(&taps[reach], std::min(hop, n - first), samples + first);
    }
}

} // namespace gr::otfsftn::kernel
