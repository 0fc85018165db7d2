// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/channel/noise.h>

#include <functional>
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

/// A path whose size and delay change too, each along a straight line from time zero.
struct path_course {
    channel_path path;  ///< its gain is multiplied by the size
    double size = 1;    ///< at time zero
    double swell = 0;   ///< what the size gains with each sample
    double stretch = 0; ///< what the delay gains with each sample

    /// The path as it is so many samples later, with time zero there.
    channel_path at(double time) const;
};

/// The paths between two snapshots of a trace. Their time zero is its beginning.
struct channel_leg {
    double begin = 0;                 ///< in samples
    double end = 0;                   ///< likewise
    std::vector<path_course> courses; ///< those of one delay share a filter if they are neighbours
};

/// A channel whose paths come, change and go.
struct changing_paths {
    /// The leg in which a time in samples lies. It is empty for no such channel.
    std::function<channel_leg(double)> leg_at = nullptr;
    double longest_delay = 0; ///< of any leg, in samples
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

    /// The same for paths that change. Their delays move in steps of 1/1024 sample.
    void follow(changing_paths paths, double time);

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
        double size, swell;
        double tuned_doppler;
        planar rotation; ///< over one chunk that starts at tuned_doppler

        void tune(double doppler);
    };
    struct tap {
        double first_delay, stretch;
        double delay = -1; ///< that of the filter
        size_t last_lag = 0;
        std::vector<float> reversed_filter = {};
        std::vector<ray> rays = {};

        void move_to(double new_delay);
    };

    void set_courses(const std::vector<path_course>& courses);
    void keep_history(size_t samples);
    /// Takes the leg of the next sample, and returns how many of n samples lie in it.
    size_t enter_leg(size_t n);
    void process_chunk(size_t n, cfloat* out);

    std::vector<tap> d_taps;
    changing_paths d_changing;
    double d_leg_begin = 0, d_leg_end = 0;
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
