// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_header.h>
#include <gnuradio/otfsftn/kernel/air/path_model.h>

#include "kernels/numerics/matrix.h"
#include "kernels/numerics/vector_ops.h"

#include <vector>

namespace gr::otfsftn::kernel
{

/// The symbols from a section's first pilot to its last.
struct section_span {
    int origin;
    int length;
    int padded; ///< the length, rounded up for the vector units

    section_span(const air_format& format, const air_section& section)
        : origin(format.pilots()[section.first_slot]),
          length(format.pilots()[section.first_slot + section.slots] - origin + 1)
    {
        const int unit = std::max(32, format.cell());
        padded = (length + unit - 1) / unit * unit;
    }
    int knots() const { return padded / knot_spacing + 1; }
};

/// The position of each pilot of a burst. head holds those of format.head().
inline std::vector<int> burst_pilots(const air_format& format, const std::vector<int>& head,
                                     int frames)
{
    std::vector<int> pilots(head.begin(), head.begin() + format.first_pilot(0));
    for (int f = 0; f < frames; ++f)
        for (size_t m = f > 0; m < format.pilots().size(); ++m)
            pilots.push_back(format.pilots()[m] + f * format.stride());
    return pilots;
}

/// The same with those of its control blocks.
inline std::vector<int> burst_pilots(const air_format& format, const std::vector<int>& head,
                                     const air_header& header)
{
    auto pilots = header.sent_frames() ? burst_pilots(format, head, header.frames) : head;
    for (int block = 0; block < header.control_blocks; ++block)
        for (const int pilot : head)
            pilots.push_back(pilot + format.control_offset(header.sent_frames(), block));
    return pilots;
}

/// The channel over one section, as a few delay shapes whose gains vary in time. Time counts
/// symbols from the section's first pilot, at the channel's input.
struct channel_estimate {
    std::vector<double> delays; ///< in symbols
    matrix shapes;              ///< delays x shapes
    /// One row per shape: the real parts of its gain at each knot, then the imaginary parts.
    row_matrix<float> gains;
    double noise = 0;   ///< per symbol
    double error = 0;   ///< the energy of the estimate's own error, per unit symbol
    double doppler = 0; ///< the centre of the Doppler spectrum, in cycles per symbol
    double spread = 0;  ///< half the width of that spectrum, in cycles per symbol
    double overfit = 0; ///< the noise that the estimate takes for paths, as an SNR
};

/// One estimate for each section of a frame.
struct burst_channel {
    std::vector<channel_estimate> sections;
    std::shared_ptr<const path_model> model = nullptr; ///< as in frame_report
    bool is_tracked = false;                           ///< likewise
};

} // namespace gr::otfsftn::kernel
