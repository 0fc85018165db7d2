// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/numerics/matrix.h"

#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <map>

namespace gr::otfsftn::kernel
{

/// Gives the cells of `fast` and `cyclic` their bits and powers from a model, frame by frame.
///
/// The bits follow from whole numbers alone, so every processor finds the same. Ratios of power
/// count in *steps*, of which 16 make a factor of two.
class cell_loader
{
public:
    /// The format has the request's layout.
    cell_loader(const air_format& format, const plan_request& request);

    /// The size of the tables that it would make.
    static size_t table_bytes(const air_format& format, const plan_request& request);

    /// Each has an item for each symbol.
    struct loading {
        std::vector<uint8_t>& bits;
        std::vector<float>& powers;
    };
    /// For a frame that lies as frame 0 would behind a preamble so many symbols after the model.
    void load(int64_t age, loading made) const;

private:
    /// The DFTs of one size in a frame.
    struct blocks {
        std::vector<int> middles, firsts; ///< in the burst, and among the payload symbols
        matrix spectra; ///< from the parts of the paths' gains to those of each bin's
    };

    /// The SNR of each cell at unit power, in steps above the least that counts, or -1.
    void find_snrs(int64_t age, std::vector<int>& snrs) const;
    void fill_with_water(const std::vector<int>& snrs, loading made) const;
    void load_bits(const std::vector<int>& snrs, loading made) const;

    const plan_request& d_request;
    const int d_symbols;
    std::vector<plan_request::moving_path> d_paths;
    std::map<int, blocks> d_blocks; ///< by size
};

} // namespace gr::otfsftn::kernel
