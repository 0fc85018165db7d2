// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <array>

namespace gr::otfsftn::kernel
{

/// White circular Gaussian noise. Sample i depends on the seed and on i alone, so the noise
/// never repeats and does not depend on how a stream is cut into calls.
class gaussian_noise
{
public:
    /// Starts at sample 0 of this seed's noise.
    explicit gaussian_noise(uint64_t seed) : d_seed(seed) {}

    /// Adds the next n samples, with the given variance per complex sample.
    void add(cfloat* samples, size_t n, float variance);

private:
    static constexpr size_t batch = 256;

    uint64_t d_seed;
    uint64_t d_position = 0;
    std::array<cfloat, batch> d_batch;
};

} // namespace gr::otfsftn::kernel
