// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <chrono>

namespace gr::otfsftn::kernel
{

/// It runs from when it is made, on the wall clock.
class stopwatch
{
public:
    double seconds() const { return std::chrono::duration<double>(clock::now() - d_start).count(); }

private:
    using clock = std::chrono::steady_clock;
    clock::time_point d_start = clock::now();
};

} // namespace gr::otfsftn::kernel
