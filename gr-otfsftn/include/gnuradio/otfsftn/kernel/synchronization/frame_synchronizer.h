// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/framing/air_format.h>

#include <deque>
#include <optional>

namespace gr::otfsftn::kernel
{

struct burst_channel;

/// What acquisition measured of a burst.
struct acquisition {
    int64_t start = 0;         ///< the input sample at the preamble's first symbol
    double carrier_offset = 0; ///< in cycles per symbol; removed with phase zero at start
    double level = 0;          ///< the RMS of the symbols, which was divided out
    cfloat dc_offset;
    std::shared_ptr<const burst_channel> channel = nullptr; ///< a first estimate, if one was made
};

/// format.received_symbols() whitened symbols of unit mean power.
struct received_burst {
    acquisition found;
    std::vector<cfloat> symbols;
};

/// What came in, for telling a user why nothing was received.
struct input_statistics {
    uint64_t samples = 0;
    uint64_t invalid = 0;    ///< NaN, infinite or absurdly large; replaced by zero
    uint64_t full_scale = 0; ///< with I or Q within 0.1% of +-1
    double energy = 0;
    uint64_t detections = 0;
};

/// Finds bursts in a stream of samples, and corrects the carrier, DC and IQ of each.
///
/// Both detection tests are ratios of energies, so the false-alarm rate does not depend on the
/// level. The search never pauses, so a burst that is cut off does not hide the next one.
class frame_synchronizer
{
public:
    explicit frame_synchronizer(air_format_ptr format);

    /// Call pop() until it is empty between pushes, or memory grows with the input.
    void push(const cfloat* samples, size_t n);

    /// Whether a burst lacks only its very end, as the last one does behind a filter that delays.
    bool lacks_tail() const;
    /// At the end of the stream: completes such a burst with silence.
    void finish();
    /// The next burst's corrected samples, from its preamble on: sps for each received symbol.
    std::optional<acquisition> pop_samples(std::vector<cfloat>& samples);

    /// The same after the matched filter.
    std::optional<received_burst> pop();

    const input_statistics& statistics() const { return d_statistics; }

private:
    /// Sums over a few matched-filter outputs z[k].
    struct sums {
        cfloat lagged; ///< z[k] conj(z[k - preamble_period])
        cfloat total;
        float energy = 0;
    };
    struct trigger {
        int64_t block;
        float metric;
        cfloat correlation;
    };

    const cfloat* at(int64_t sample) const { return &d_samples[sample - d_first_sample]; }
    int64_t end() const { return d_first_sample + static_cast<int64_t>(d_samples.size()); }

    int64_t missing() const; ///< the samples that the next burst still lacks
    void search();
    void test_repetition(const sums* blocks);
    void confirm(const trigger& candidate);
    void correct_front_end(cfloat* samples, size_t n, acquisition& found);
    void discard_old_samples();

    air_format_ptr d_format;
    int d_sps;
    int d_history; ///< the samples before a preamble that are still needed
    input_statistics d_statistics;

    std::vector<cfloat> d_samples;
    int64_t d_first_sample;

    std::vector<cfloat> d_filtered; ///< starts with the last period of the pass before
    std::vector<sums> d_blocks, d_periods;
    int64_t d_summed_blocks = 0;
    int64_t d_tested_blocks;
    std::optional<trigger> d_trigger;
    std::deque<acquisition> d_pending;
    int64_t d_last_start;

    cfloat d_dc;
    int d_dc_bursts = 1;
    cfloat d_improperness; ///< the mean of x^2 over that of |x|^2, which IQ imbalance causes
    int d_improperness_bursts = 0;

    std::vector<cfloat> d_work, d_matched;
};

} // namespace gr::otfsftn::kernel
