// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/repetition_test.h"

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

/// The second test for a preamble: whether a few delays of it hold much of the energy. It gives the
/// timing, the whole carrier offset, and whether the spectrum is inverted.
class preamble_match
{
public:
    /// The preamble is looked for this many symbols each side of a trigger.
    static constexpr int timing_reach = 24;

    explicit preamble_match(air_format_ptr link) : d_link(std::move(link)) {}

    /// The samples that confirm() reads: the position of the first, and their number.
    std::pair<int64_t, size_t> window(const trigger& candidate) const;

    struct match {
        acquisition found;
        bool is_clear; ///< noise does not match so well
    };
    /// Takes the first n samples of the window. Silence stands for the rest. Told whether the
    /// spectrum is inverted, it also takes the candidate's carrier offset to be the whole.
    std::optional<match> confirm(const trigger& candidate, const cfloat* samples, size_t n,
                                 std::optional<bool> is_inverted = std::nullopt);

private:
    air_format_ptr d_link;
    std::vector<cfloat> d_work, d_matched;
};

} // namespace gr::otfsftn::kernel
