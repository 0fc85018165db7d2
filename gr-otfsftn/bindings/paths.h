// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "binding.h"

#include <gnuradio/otfsftn/kernel/channel/channel.h>

#include <variant>

/// Gain, delay, Doppler and perhaps drift, in samples.
using path_row = std::variant<std::tuple<std::complex<double>, double, double, double>,
                              std::tuple<std::complex<double>, double, double>>;

inline std::vector<gr::otfsftn::kernel::channel_path> paths_of(const std::vector<path_row>& rows)
{
    const auto build = [](auto... values) { return gr::otfsftn::kernel::channel_path{values...}; };
    std::vector<gr::otfsftn::kernel::channel_path> paths;
    for (const auto& row : rows)
        paths.push_back(
            std::visit([&](const auto& values) { return std::apply(build, values); }, row));
    return paths;
}
