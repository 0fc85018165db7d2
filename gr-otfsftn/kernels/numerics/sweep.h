// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::otfsftn::kernel
{

/// Complex numbers are kept eight to a chunk, real parts first, which is how vector units
/// multiply them.
struct alignas(64) chunk {
    static constexpr size_t size = 8;
    double re[size];
    double im[size];
};

/// A chunk of each of a few adjacent columns.
struct tile {
    static constexpr size_t width = 4;
    chunk columns[width];
};

/// One chunk of each vector that a sweep reads or writes.
struct sweep_vectors {
    chunk v, w, x, y;
};

/// A sweep fetches this many tiles ahead, so as many must follow the last strip.
constexpr size_t tiles_ahead = 4;

/// For the strip of a Hermitian A that starts at first_column: A -= v w^H + w v^H, then y += A x.
/// The tiles run from the diagonal down. All but the first also stand for their mirror image.
void sweep_strip(tile* tiles, size_t first_column, size_t chunks, sweep_vectors* vectors);

} // namespace gr::otfsftn::kernel
