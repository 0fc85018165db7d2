// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{

/// Returns value, or throws std::invalid_argument unless it is from low to high.
template <typename T>
T require_range(const char* name, T value, std::common_type_t<T> low, std::common_type_t<T> high)
{
    if (value < low || value > high)
        throw std::invalid_argument(std::string(name) + " must be from " + std::to_string(low) +
                                    " to " + std::to_string(high) + ", not " +
                                    std::to_string(value));
    return value;
}

} // namespace gr::otfsftn::kernel
