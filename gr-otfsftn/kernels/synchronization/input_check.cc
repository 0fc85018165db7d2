// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/synchronization/input_check.h"

#include "kernels/numerics/vector_ops.h"

namespace gr::otfsftn::kernel
{
namespace
{

/// Sums of squares of anything smaller still fit a float.
constexpr float largest_sample = 1e12f;
/// An 8-bit converter's rails lie up to a step below full scale. An RTL-SDR's drivers put its zero
/// at 127.4, 127.5 or 128, so those rails are whole tenths of a step.
constexpr float tenths = 1280, lowest_rail = 0.992f;

bool is_near_rail(float part) { return std::abs(std::abs(part) - 1) <= 1 - lowest_rail; }

/// Not all that is near counts, since a simulated signal of unit power passes there often.
bool is_at_rail(float part)
{
    const float size = std::abs(part);
    return is_near_rail(part) &&
           (std::abs(size - 1) <= 1e-3f || std::abs(std::remainder(size * tenths, 1.0f)) < 1e-3f);
}

} // namespace

void admit(cfloat* samples, size_t n, input_statistics& statistics)
{
    const auto* parts = reinterpret_cast<const float*>(samples);
    for (size_t i = 0; (i += find_near_one(parts + 2 * i, 2 * (n - i), 1 - lowest_rail) / 2) < n;
         ++i)
        statistics.full_scale += is_at_rail(parts[2 * i]) || is_at_rail(parts[2 * i + 1]);

    float energy = real_dot(samples, samples, n);
    if (!(energy < largest_sample * largest_sample / 2)) {
        for (size_t i = 0; i < n; ++i)
            if (!(std::abs(samples[i].real()) + std::abs(samples[i].imag()) < largest_sample)) {
                samples[i] = 0;
                ++statistics.invalid;
            }
        energy = real_dot(samples, samples, n);
    }
    statistics.samples += n;
    statistics.energy += energy;
}

} // namespace gr::otfsftn::kernel
