// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/acquisition.h>

#include <map>
#include <optional>
#include <string>

namespace gr::otfsftn::kernel
{

/// What can be wrong with the radios at the two ends, or with the band.
enum class radio_fault {
    tone,
    neighbour,
    impulses,
    inverted,
    carrier_leak,
    transmit_image,
    compression,
    clipping,
    roll_off,
    dc_notch,
    dc_offset,
    receive_image,
    clock_offset
};
constexpr size_t radio_fault_kinds = 13;

/// How often one fault was found, and how it measured the last time.
struct finding {
    uint64_t bursts = 0;  ///< in which it was found
    double ratio = 0;     ///< of powers, against the signal's; or the clock's offset
    double frequency = 0; ///< in cycles per symbol: a place in the band, or a notch's corner
};

/// What came in, for telling a user why nothing was received.
struct input_statistics {
    uint64_t samples = 0;    ///< pushed so far
    uint64_t invalid = 0;    ///< NaN, infinite or absurdly large; replaced by zero
    uint64_t full_scale = 0; ///< with I or Q within 0.1% of +-1, or at an 8-bit converter's rail
    double energy = 0;       ///< the sum of their squared magnitudes
    uint64_t detections = 0; ///< preambles found, false alarms among them
    std::array<finding, radio_fault_kinds> findings{}; ///< by radio_fault
};

/// For each fault that was found often enough to believe: its name, and a sentence that says what
/// to adjust.
std::map<std::string, std::string> describe_faults(const input_statistics& seen,
                                                   double symbol_rate);

/// Finds bursts of either version in a stream of samples, and takes the carrier offset and every
/// radio_fault off each. A burst that is cut off does not hide the next one, and the results do not
/// depend on how the stream is cut into pushes.
class frame_synchronizer
{
public:
    /// It finds every version and layout of this format's link.
    explicit frame_synchronizer(air_format_ptr format);
    ///@{
    /// It can be moved, but not copied.
    frame_synchronizer(frame_synchronizer&&) noexcept;
    frame_synchronizer& operator=(frame_synchronizer&&) noexcept;
    ///@}
    ~frame_synchronizer();

    /// Take the bursts until there is none between pushes, or memory grows with the input.
    void push(const cfloat* samples, size_t n);
    /// Says that so many samples were lost before this one of the input, which has yet to be
    /// pushed. A burst that they fall in keeps its timing, and so its other frames.
    void expect_gap(uint64_t sample, uint64_t lost);
    /// Says that what is pushed next does not go on from the last sample. Bursts that have begun
    /// then end in silence, and hold back no later one.
    void expect_break() { expect_gap(statistics().samples, UINT64_MAX); }

    /// Whether a burst has begun that would be worth decoding if the stream ended here.
    bool lacks_tail() const;
    /// At the end of the stream: completes such a burst with silence.
    void finish();

    /// The next burst's corrected samples, from its preamble on: sps for each received symbol.
    std::optional<acquisition> pop_samples(std::vector<cfloat>& samples);
    /// The same after the matched filter.
    std::optional<received_burst> pop_burst();
    /// The same, but once for each of its frames, for a caller that takes a frame at a time. A
    /// frame comes again for as long as receiver::receive() has further PDUs of it.
    std::optional<received_burst> pop();

    /// Of all samples so far.
    const input_statistics& statistics() const;

private:
    class state;
    std::unique_ptr<state> d_state;
};

} // namespace gr::otfsftn::kernel
