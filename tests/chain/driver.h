// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded inputs for the programs that qa_sanitizers.py builds.
#pragma once

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

#include <cstdio>
#include <random>

using namespace gr::otfsftn::kernel;
using bytes = std::vector<uint8_t>;

inline thread_local std::mt19937 engine;

inline int below(size_t n) { return engine() % n; }
inline float uniform() { return engine() / 2147483648.0f - 1; }

inline bytes random_bytes(size_t n)
{
    bytes result(n);
    for (auto& byte : result)
        byte = engine();
    return result;
}

inline void require(bool holds, const char* property)
{
    if (!holds) {
        std::fprintf(stderr, "this does not hold: %s\n", property);
        std::exit(1);
    }
}

/// A format whose pulse is a tapered sinc, and whose slots hold so many pairs of cells.
inline air_format_ptr sinc_format(int m, int n, int sps, int span, int guard, int cell_pairs)
{
    std::vector<float> taps;
    for (int i = -span * sps; i <= span * sps; ++i) {
        const double t = pi * (i + 1e-6) / sps;
        taps.push_back(std::sin(t) / t * std::cos(t / (2 * span + 1)) / std::sqrt(sps));
    }
    const int slot = 2 * air_format::cell_size(guard) * cell_pairs;
    return std::make_shared<air_format>(m, n, taps, sps, slot, guard);
}

inline plan_ptr random_plan(const air_format_ptr& format, int id, bool dense)
{
    bytes bits(format->payload_symbols());
    std::vector<float> powers(bits.size());
    for (size_t k = 0; k < bits.size(); ++k) {
        bits[k] = k % 8 ? 2 + 2 * below(2) : 0;
        powers[k] = 1 + uniform() / 2;
    }
    std::vector<frame_plan::matrix> modes;
    for (const auto& slot : format->slots()) {
        std::vector<cfloat> identity(slot.payload * slot.payload);
        for (int k = 0; k < slot.payload; ++k)
            identity[k * (slot.payload + 1)] = 1;
        modes.push_back(std::make_shared<std::vector<cfloat>>(identity));
    }
    modes.resize(dense ? modes.size() : 0);
    return std::make_shared<frame_plan>(format, id, 5, bits, powers, modes);
}
