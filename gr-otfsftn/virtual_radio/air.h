// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <string>

namespace gr::otfsftn::virtual_radio
{

using kernel::cfloat;

/// Nanoseconds on the clock that all processes of this computer share.
long long host_time_ns();

/// A converter's range is -1 to 1 in each of I and Q.
inline cfloat clip(cfloat x)
{
    return {std::clamp(x.real(), -1.0f, 1.0f), std::clamp(x.imag(), -1.0f, 1.0f)};
}

struct tuning {
    double rate = 1e6;      ///< samples per second
    double frequency = 1e9; ///< Hz
    double gain = 0;        ///< dB
};

/// What is on the air, shared by all of one user's processes that give the same name.
///
/// It is a ring in shared memory, indexed by the host's time in samples. A transmitter writes ahead
/// of the clock and receivers read behind it. Hold the lock for both, and read the clock under it.
class air
{
public:
    static constexpr int64_t capacity = 1 << 21; ///< samples

    explicit air(const std::string& name);
    ~air();

    void lock();
    void unlock();

    /// Sends samples from time `first` on, clipped to full scale as by a DAC.
    void send(const tuning& transmitter, int64_t first, const cfloat* samples, int64_t count);
    /// What a receiver hears before its own gain: silence where nothing was sent at its rate and
    /// within its band, and a carrier offset where the two are tuned apart.
    void hear(const tuning& receiver, int64_t first, cfloat* samples, int64_t count) const;

private:
    struct page;

    int d_file;
    page* d_pages;
    std::mutex d_threads; // file locks keep out other processes only
};

} // namespace gr::otfsftn::virtual_radio
