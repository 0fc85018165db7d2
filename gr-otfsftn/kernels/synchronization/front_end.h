// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/interference.h"
#include "kernels/synchronization/peak_repair.h"

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

namespace gr::otfsftn::kernel
{

/// Takes the faults of the radios and of the band off each burst's samples, in the reverse of the
/// order in which they arose, and remembers them from burst to burst.
///
/// While nothing is wrong, most bursts get only quick looks, and one in several a thorough one.
class front_end
{
public:
    using findings = std::array<finding, radio_fault_kinds>;

    explicit front_end(air_format_ptr link);

    /// Corrects a whole burst in place. It notes in found what it removed, and adds to the
    /// findings. The format has the burst's layout. Without one, only the carrier is corrected.
    void correct(std::vector<cfloat>& samples, const air_format* format, acquisition& found,
                 findings& seen);

    /// Corrects enough to read a header, and learns nothing.
    static void correct_roughly(cfloat* samples, size_t n, int sps, const acquisition& found);

    /// Whether the last burst had no tone or neighbour that could disturb the search.
    bool band_is_clear() const { return d_band_is_clear; }

private:
    struct job;

    void remove_dc(job& burst);
    void remove_interference(job& burst, preamble_fit& fit);
    void remove_receive_image(job& burst);
    void undo_distortions(job& burst, preamble_fit& fit);
    void undo_notch(job& burst, const preamble_fit::distortions& measured);
    void remove_transmit_image(job& burst, const preamble_fit& fit, cfloat image);
    void restore_pilots(job& burst, const preamble_fit& fit,
                        const preamble_fit::distortions& measured);
    void note_roll_off(job& burst, const preamble_fit& fit);

    const air_format_ptr d_link;
    const int d_sps;
    const std::vector<int> d_head_pilots;
    peak_repair d_peaks;
    interference_canceller d_interference;
    line_fit d_line;
    std::optional<preamble_fit> d_fits[2];
    std::vector<cfloat> d_mirror, d_products, d_rest;

    int64_t d_next_thorough = 0; ///< a sample
    int d_sender = -1;
    int d_wary_bursts = 0; ///< so many more get a thorough look
    bool d_band_is_clear = false;
    cfloat d_dc;
    int d_dc_bursts = 1;
    bool d_dc_jumped = false;
    cfloat d_improperness; ///< the mean of x^2 over that of |x|^2, which IQ imbalance causes
    int d_improperness_bursts = 0;
    double d_notch[2] = {}; ///< as preamble_fit gives it, averaged
    int d_notch_bursts = 0;
    float d_pilot_gain = 1, d_pilot_weight = 0;
    int d_rolled_off = 0; ///< thorough looks in a row
};

} // namespace gr::otfsftn::kernel
