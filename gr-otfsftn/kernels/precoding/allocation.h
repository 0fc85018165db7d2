// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

/// Power and bits for parallel modes of gain xi, where one unit of power costs the energy phi.
namespace gr::otfsftn::kernel
{

/// One modulation on every mode that gets power or, if bits is 0, coded_bits on them all.
struct loading_rule {
    int bits;
    size_t coded_bits; ///< made even, and cut to what the modes can carry
    double code_rate;  ///< for bit loading
    double noise;      ///< its variance, for water-filling
    bool uniform;      ///< all modes with power get the same
};

struct allocation {
    std::vector<uint8_t> bits;
    std::vector<double> powers; ///< gamma, with sum(gamma phi) equal to the number of modes
};

/// Gains and costs are finite, and a mode with a gain has a positive cost. Throws
/// std::invalid_argument if no mode has a gain, or if no bits are asked for.
allocation allocate(const std::vector<double>& gains, const std::vector<double>& costs,
                    const loading_rule& rule);

} // namespace gr::otfsftn::kernel
