// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/pulse/pulse_filter.h>

#include "kernels/numerics/fir.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// Symbols a pass: its scratch stays in the first-level cache.
constexpr size_t chunk = 512;

void add_phase(const std::vector<float>& taps, const cfloat* in, size_t n, cfloat* out)
{
    add_fir(taps, 2, reinterpret_cast<const float*>(in), 2 * n, reinterpret_cast<float*>(out));
}

/// Moves each sample as one 64-bit word, which compilers do not do for std::complex.
void copy_strided(const cfloat* in, size_t in_step, size_t n, cfloat* out, size_t out_step)
{
#pragma GCC unroll 8
    for (size_t k = 0; k < n; ++k)
        std::memcpy(out + k * out_step, in + k * in_step, sizeof(cfloat));
}

} // namespace

pulse_filter::pulse_filter(std::vector<float> taps, int sps) : d_taps(taps.size()), d_sps(sps)
{
    if (taps.empty())
        throw std::invalid_argument("a pulse filter needs at least one tap");
    if (sps < 1 || sps > 1024)
        throw std::invalid_argument("sps must be from 1 to 1024, not " + std::to_string(sps));
    d_phases.resize(d_sps);
    for (size_t i = 0; i < d_taps; ++i)
        d_phases[i % d_sps].push_back(taps[i]);
    for (const auto& phase : d_phases)
        d_reversed_phases.emplace_back(phase.rbegin(), phase.rend());
}

void pulse_filter::interpolate(const cfloat* symbols, size_t n, cfloat* out) const
{
    const size_t samples = n * d_sps + d_taps - 1;
    const size_t memory = d_phases[0].size() - 1;
    std::vector<cfloat> padded(memory + chunk), filtered(chunk);
    for (size_t first = 0; first * d_sps < samples; first += chunk) {
        // The window starts `memory` symbols early. Only at either end does it need zeros.
        const cfloat* window = padded.data();
        if (first >= memory && first + chunk <= n) {
            window = symbols + first - memory;
        } else {
            const size_t begin = std::max(first, memory) - memory;
            const size_t end = std::min(first + chunk, n);
            std::fill(padded.begin(), padded.end(), cfloat());
            if (begin < end)
                std::copy(symbols + begin, symbols + end, &padded[begin + memory - first]);
        }
        for (size_t p = 0; p < d_sps && first * d_sps + p < samples; ++p) {
            const auto& phase = d_reversed_phases[p];
            const size_t start = first * d_sps + p;
            const size_t count = std::min(chunk, (samples - start + d_sps - 1) / d_sps);
            std::fill_n(filtered.begin(), count, cfloat());
            add_phase(phase, window + memory + 1 - phase.size(), count, filtered.data());
            copy_strided(filtered.data(), 1, count, out + start, d_sps);
        }
    }
}

void pulse_filter::decimate(const cfloat* samples, size_t n, cfloat* out) const
{
    std::fill_n(out, n, cfloat());
    if (d_sps == 1)
        return add_phase(d_phases[0], samples, n, out);
    std::vector<cfloat> gathered(std::min(chunk, n) + d_phases[0].size());
    for (size_t first = 0; first < n; first += chunk) {
        const size_t count = std::min(chunk, n - first);
        for (size_t p = 0; p < std::min(d_sps, d_taps); ++p) {
            const size_t needed = count + d_phases[p].size() - 1;
            copy_strided(samples + first * d_sps + p, d_sps, needed, gathered.data(), 1);
            add_phase(d_phases[p], gathered.data(), count, out + first);
        }
    }
}

} // namespace gr::otfsftn::kernel
