// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <tuple>
#include <vector>

namespace gr::otfsftn::kernel
{

/// One echo.
struct channel_path {
    cdouble gain;     ///< in amplitude
    double delay;     ///< in samples
    double doppler;   ///< in cycles per sample, at time zero
    double drift = 0; ///< what the Doppler gains with each sample

    /// The same path with time zero so many samples later.
    channel_path after(double time) const;

    /// @cond
    // A structured binding takes gain, delay and Doppler, as it did before there was a drift.
    template <size_t i>
    auto& get()
    {
        return std::get<i>(std::tie(gain, delay, doppler));
    }
    template <size_t i>
    auto& get() const
    {
        return std::get<i>(std::tie(gain, delay, doppler));
    }
    /// @endcond
};

/// A delayed signal is y[n] = sum of taps[i] * x[n - first_lag - i].
struct delay_filter {
    int first_lag;           ///< in samples; it may be negative
    std::vector<float> taps; ///< one a sample
};

/// A Kaiser-windowed sinc of 24 taps centred on a delay in samples, or one tap for a whole number.
/// Its error is below -90 dB up to 0.36 cycles per sample.
delay_filter fractional_delay(double delay);

/// The stream r[t] = sum of gain * s(u) * exp(2j pi (doppler u + drift u^2 / 2)), plus noise, where
/// u = t - delay. The output does not depend on how the stream is cut into calls. Paths of one
/// delay that follow each other in the list share a delay filter.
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
        double tuned_doppler;
        planar rotation; ///< over one chunk that starts at tuned_doppler

        void tune(double doppler);
    };
    struct tap {
        double delay;
        size_t last_lag;
        std::vector<float> reversed_filter;
        std::vector<ray> rays;
    };

    void process_chunk(size_t n, cfloat* out);

    std::vector<tap> d_taps;
    double d_start_time = 0;
    uint64_t d_elapsed = 0; ///< samples since the time was set
    size_t d_history = 0;
    planar d_window; ///< the history, then a chunk of input, then the lookahead
    gaussian_noise d_noise;
    float d_noise_variance = 0;
};

} // namespace gr::otfsftn::kernel

/// @cond
template <>
struct std::tuple_size<gr::otfsftn::kernel::channel_path> : std::integral_constant<size_t, 3> {
};
template <size_t i>
struct std::tuple_element<i, gr::otfsftn::kernel::channel_path>
    : std::conditional<i == 0, gr::otfsftn::kernel::cdouble, double> {
};
/// @endcond
