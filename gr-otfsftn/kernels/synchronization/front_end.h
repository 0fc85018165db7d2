// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/synchronization/checked_average.h"
#include "kernels/synchronization/fault_tally.h"
#include "kernels/synchronization/interference.h"
#include "kernels/synchronization/peak_repair.h"
#include "kernels/synchronization/pilot_repair.h"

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
    explicit front_end(air_format_ptr link);

    /// Corrects a whole burst in place, and notes in found what it removed. The format has the
    /// burst's layout, with pilots at these positions. Without one, only the carrier is corrected.
    /// Bursts that go on from the one before without a break get thorough looks more seldom.
    burst_findings correct(std::vector<cfloat>& samples, const air_format* format,
                           const std::vector<int>& pilots, acquisition& found, bool goes_on);

    /// Corrects enough to read a header, and learns nothing.
    static void correct_roughly(cfloat* samples, size_t n, int sps, const acquisition& found);

    /// Whether the last burst had no tone or neighbour that could disturb the search.
    bool band_is_clear() const { return d_band_is_clear; }

private:
    struct job;

    void blank_impulses(job& burst);
    void remove_dc(job& burst);
    void check_dc(job& burst, preamble_fit& fit);
    void remove_interference(job& burst, preamble_fit& fit);
    void remove_receive_image(job& burst);
    void undo_distortions(job& burst, preamble_fit& fit);
    void undo_notch(job& burst, const preamble_fit::distortions& measured);
    void remove_transmit_image(job& burst, const preamble_fit& fit, cfloat image);
    void note_roll_off(job& burst, const preamble_fit& fit);

    const air_format_ptr d_link;
    const int d_sps;
    peak_repair d_peaks;
    pilot_repair d_pilots;
    interference_canceller d_interference;
    line_fit d_line;
    std::optional<preamble_fit> d_fits[2];
    std::vector<cfloat> d_mirror, d_products, d_rest;

    int64_t d_next_thorough = 0; ///< a sample
    int d_calm_looks = 0;        ///< thorough ones in a row that found nothing to mend
    int d_sender = -1;
    int d_wary_bursts = 0; ///< so many more get a thorough look
    bool d_band_is_clear = false;
    checked_average d_dc, d_image;
    bool d_dc_jumped = false;
    double d_notch[2] = {}; ///< as preamble_fit gives it, averaged
    int d_notch_bursts = 0;
    int d_rolled_off = 0; ///< thorough looks in a row
};

} // namespace gr::otfsftn::kernel
