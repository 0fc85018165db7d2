// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_format.h>
#include <gnuradio/otfsftn/kernel/channel/channel.h>

namespace gr::otfsftn::kernel
{

/// Some paths as the matrix B of docs/air-format.md, from a slot's symbols to whitened outputs.
class slot_channel
{
public:
    /// The paths are in symbols and cycles per symbol.
    slot_channel(const air_format& format, std::vector<channel_path> paths);

    /// The energy of a column of B, if the paths' powers added up.
    double incoherent_gain() const { return d_incoherent_gain; }

    /// Writes the n x n entries of B^H B, row after row, for the n symbols from this position on.
    void gram(int start, size_t n, cdouble* out);

private:
    std::vector<channel_path> d_paths;
    size_t d_lags;
    double d_incoherent_gain = 0;
    std::vector<double> d_responses; ///< lags x paths
    std::vector<double> d_gains, d_taps;
};

} // namespace gr::otfsftn::kernel
