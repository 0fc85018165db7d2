// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// One echo.
struct channel_path {
    cdouble gain;   ///< in amplitude
    double delay;   ///< in samples
    double doppler; ///< in cycles per sample
};

/// A delayed signal is y[n] = sum of taps[i] * x[n - first_lag - i].
struct delay_filter {
    int first_lag;           ///< in samples; it may be negative
    std::vector<float> taps; ///< one a sample
};

/// A Kaiser-windowed sinc of 24 taps centred on a delay in samples, or one tap for a whole number.
/// Its error is below -90 dB up to 0.36 cycles per sample.
delay_filter fractional_delay(double delay);

/// The stream r[t] = sum of gain * s(t - delay) * exp(2j pi doppler (t - delay)), plus noise.
/// The output does not depend on how the stream is cut into calls.
class channel
{
public:
    /// The samples beyond t that the interpolator reads for r[t].
    static constexpr size_t lookahead = 11;
    static constexpr double max_delay = 65536; ///< in samples
    static constexpr size_t max_paths = 4096;  ///< at one time

    /// Starts with no paths and no noise.
    explicit channel(uint64_t seed) : d_noise(seed) {}

    /// Takes effect at the next sample, whose time t, in samples, is given.
    void set_paths(const std::vector<channel_path>& paths, double time);

    /// Moves the time of the next sample, and keeps the paths.
    void set_time(double time);

    /// The variance per complex sample.
    void set_noise_variance(double variance);

    /// Reads n + ahead samples and writes n. The next call starts at in[n].
    /// Where ahead is less than lookahead, silence stands in for the rest.
    void process(const cfloat* in, size_t n, size_t ahead, cfloat* out);

private:
    /// Complex samples as two arrays, which is how vector units multiply them.
    struct planar {
        std::vector<float> re, im;
    };
    struct ray {
        channel_path path;
        size_t last_lag;
        std::vector<float> reversed_taps;
        planar rotation; ///< exp(2j pi doppler i) over one chunk
    };

    void process_chunk(size_t n, cfloat* out);

    std::vector<ray> d_rays;
    double d_start_time = 0;
    uint64_t d_elapsed = 0; ///< samples since the time was set
    size_t d_history = 0;
    planar d_window; ///< the history, then a chunk of input, then the lookahead
    gaussian_noise d_noise;
    float d_noise_variance = 0;
};

} // namespace gr::otfsftn::kernel
