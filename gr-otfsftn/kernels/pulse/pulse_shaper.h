// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/pulse/frame_shape.h>
#include <gnuradio/otfsftn/kernel/pulse/pulse_filter.h>

#include <memory>
#include <optional>

namespace gr::otfsftn::kernel
{

/// From symbols to samples, by RRC pulses alpha T0 apart. One instance per thread.
class pulse_shaper
{
public:
    /// With a back-off, a burst's RMS level lies that many dB below full scale, and samples are
    /// clipped there. Without one, payload symbols have unit energy.
    pulse_shaper(pulse_filter rrc, std::optional<double> backoff_db);

    /// The paper's frame: a cyclic prefix, then the pulses with both tails. Writes shape.samples().
    void shape_frame(const frame_shape& shape, const cfloat* symbols, cfloat* out);

    /// A burst of n symbols: sps samples for each, faded in and out.
    void shape_burst(const cfloat* symbols, size_t n, cfloat* out);

    /// From any thread: the back-off of the next bursts.
    void set_backoff_db(std::optional<double> backoff_db);
    bool backs_off() const { return std::atomic_load(&d_level)->clips; }

    uint64_t clipped_samples() const { return d_clipped; }

private:
    struct level {
        pulse_filter pulse;
        bool clips;
    };

    pulse_filter d_rrc;
    std::shared_ptr<const level> d_level; ///< of bursts; shared with set_backoff_db()
    uint64_t d_clipped = 0;
    std::vector<float> d_fade;
    std::vector<cfloat> d_work;
};

} // namespace gr::otfsftn::kernel
