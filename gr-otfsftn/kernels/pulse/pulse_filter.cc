// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/pulse/pulse_filter.h>

#include "kernels/numerics/fir.h"
#include "kernels/numerics/vector_ops.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// Symbols a pass: its scratch stays in the first-level cache, and it fills the FIR's groups.
constexpr size_t chunk = 576;

void filter_phase(const std::vector<float>& taps, const cfloat* in, size_t n, cfloat* out,
                  bool adds = false)
{
    run_fir({taps, true, reinterpret_cast<const float*>(in), 2 * n, reinterpret_cast<float*>(out),
             adds});
}

/// Moves each sample as one 64-bit word, which compilers do not do for std::complex.
void copy_strided(const cfloat* __restrict in, size_t in_step, size_t n, cfloat* __restrict out,
                  size_t out_step)
{
    const auto copy = [&](size_t from_step, size_t to_step) {
#pragma GCC unroll 8
        for (size_t k = 0; k < n; ++k)
            std::memcpy(out + k * to_step, in + k * from_step, sizeof(cfloat));
    };
    // The usual step is worth a loop of its own, which can be vectorised.
    in_step == 2 && out_step == 1 ? copy(2, 1) : copy(in_step, out_step);
}

/// The usual interpolation, by two, in a loop that can be vectorised.
void zip(const cfloat* __restrict even, const cfloat* __restrict odd, size_t n,
         cfloat* __restrict out)
{
    for (size_t k = 0; k < n; ++k) {
        std::memcpy(out + 2 * k, even + k, sizeof(cfloat));
        std::memcpy(out + 2 * k + 1, odd + k, sizeof(cfloat));
    }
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
    interpolate(symbols, n, 0, n * d_sps + d_taps - 1, out);
}

void pulse_filter::interpolate(const cfloat* symbols, size_t n, size_t skipped, size_t count,
                               cfloat* out) const
{
    const size_t memory = d_phases[0].size() - 1, samples = skipped + count;
    thread_local std::vector<cfloat> padded, filtered;
    padded.resize(memory + chunk);
    filtered.resize(2 * chunk);
    for (size_t first = skipped / d_sps; first * d_sps < samples; first += chunk) {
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
        const auto filter = [&](size_t p, size_t outputs, cfloat* to) {
            const auto& phase = d_reversed_phases[p];
            if (phase.empty())
                return set_zeros(to, outputs);
            filter_phase(phase, window + memory + 1 - phase.size(), outputs, to);
        };
        if (d_sps == 2 && 2 * first >= skipped && 2 * (first + chunk) <= samples) {
            filter(0, chunk, &filtered[0]);
            filter(1, chunk, &filtered[chunk]);
            zip(&filtered[0], &filtered[chunk], chunk, out + 2 * first - skipped);
            continue;
        }
        for (size_t p = 0; p < d_sps && first * d_sps + p < samples; ++p) {
            const size_t start = first * d_sps + p, early = start < skipped;
            const size_t outputs = std::min(chunk, (samples - start + d_sps - 1) / d_sps);
            filter(p, outputs, filtered.data());
            copy_strided(&filtered[early], 1, outputs - early,
                         out + (start + early * d_sps - skipped), d_sps);
        }
    }
}

void pulse_filter::decimate(const cfloat* samples, size_t n, cfloat* out) const
{
    thread_local std::vector<cfloat> gathered;
    gathered.resize(chunk + d_phases[0].size());
    for (size_t first = 0; first < n; first += chunk) {
        const size_t count = std::min(chunk, n - first);
        if (d_sps == 1) {
            filter_phase(d_phases[0], samples + first, count, out + first);
            continue;
        }
        for (size_t p = 0; p < std::min(d_sps, d_taps); ++p) {
            const size_t needed = count + d_phases[p].size() - 1;
            copy_strided(samples + first * d_sps + p, d_sps, needed, gathered.data(), 1);
            filter_phase(d_phases[p], gathered.data(), count, out + first, p > 0);
        }
    }
}

} // namespace gr::otfsftn::kernel
