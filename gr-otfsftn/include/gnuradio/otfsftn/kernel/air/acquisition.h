// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_header.h>

#include <algorithm>

namespace gr::otfsftn::kernel
{

struct burst_channel;

/// Symbols of a burst, counted from the preamble's first.
struct symbol_range {
    int first; ///< the first of them
    int end;   ///< the one after the last
};

/// What acquisition measured of a burst.
struct acquisition {
    int64_t start = 0;         ///< the input sample at the preamble's first symbol
    double carrier_offset = 0; ///< in cycles per symbol; removed with phase zero at start
    double level = 0;          ///< the RMS of the symbols, which was divided out
    cfloat dc_offset;          ///< the constant that was subtracted from its samples
    std::shared_ptr<const burst_channel> channel = nullptr; ///< a first estimate, if one was made
    int version = 1;                       ///< of the air format, going by the preamble
    bool inverted = false;                 ///< the spectrum was, and has been turned back
    std::optional<air_header> header = {}; ///< in version 2, where it gives the burst's length
    int frame = 0;                         ///< the one that this is about, of a burst of several
    double power = 0;                      ///< the mean of its samples, without their DC
    std::shared_ptr<void> note = nullptr;  ///< the caller's own, which comes back in each report
    double clock_offset = 0;               ///< the share by which it was longer than it was sent
    std::vector<symbol_range> gaps = {};   ///< where the input lost samples, which are now silence
    /// From frame_synchronizer::pop(). Setting it makes that give the same frame once more.
    std::shared_ptr<bool> is_wanted_again = nullptr;
    int64_t lost_before = 0; ///< the samples that the input is known to have lost before it

    /// Whether any of these symbols lies in a gap.
    bool lacks_any(symbol_range symbols) const
    {
        return std::any_of(gaps.begin(), gaps.end(), [&](const symbol_range& gap) {
            return gap.first < symbols.end && symbols.first < gap.end;
        });
    }
};

/// The whitened symbols of a whole burst, at unit mean power.
struct received_burst {
    acquisition found;           ///< where and how it was found
    std::vector<cfloat> symbols; ///< from the preamble's first
};

} // namespace gr::otfsftn::kernel
