// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::otfsftn::kernel
{

/// Two real vectors that go through a product together, so that its operand is read once.
struct vector_pair {
    float* first;
    float* second;
};

struct number_pair {
    float first;
    float second;
};

/// The inner product of a with each of x.
number_pair dot_pair(const float* a, vector_pair x, size_t n);

/// Adds a, times a factor for each, to each of x.
void add_to_pair(const float* a, number_pair factors, vector_pair x, size_t n);

} // namespace gr::otfsftn::kernel
