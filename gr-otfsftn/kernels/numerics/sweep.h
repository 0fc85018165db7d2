// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

namespace gr::otfsftn::kernel
{

/// Complex numbers are kept eight to a chunk, real parts first, which is how vector units
/// multiply them.
struct alignas(64) chunk {
    static constexpr size_t size = 8;
    double re[size];
    double im[size];

    /// Item i of the vector that this is a chunk of.
    cdouble get(size_t i) const { return {re[i % size], im[i % size]}; }
    void set(size_t i, cdouble value) { re[i % size] = value.real(), im[i % size] = value.imag(); }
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
/// The tiles run from the diagonal down, and also stand for their mirror image. The first must
/// start out with the entries above the diagonal too.
void sweep_strip(tile* tiles, size_t first_column, size_t chunks, sweep_vectors* vectors);

/// I - tau x x^H, which leaves of column k its diagonal entry and one real entry beside that.
struct reflection {
    cdouble tau;
    double diagonal, beside;
};

/// Before a sweep: from column k, which lacks the update by v and w, makes the x of its reflection
/// and clears y. x is zero up to item k, and then 1. The tiles are those of the column's strip.
reflection start_column(const tile* tiles, size_t k, size_t chunks, sweep_vectors* vectors);

/// After it: makes the v and w by which that reflection updates A.
void finish_column(cdouble tau, size_t k, size_t chunks, sweep_vectors* vectors);

} // namespace gr::otfsftn::kernel
