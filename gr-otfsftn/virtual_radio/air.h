// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/types.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <string>
#include <vector>

namespace gr::otfsftn::virtual_radio
{

using kernel::cfloat;

/// Nanoseconds on the clock that all processes of this computer share.
long long host_time_ns();

/// Clips I and Q to a converter's range of -1 to 1, and then amplifies. It may work in place.
void convert(const cfloat* in, int64_t count, float gain, cfloat* out);

struct tuning {
    double rate = 1e6;      ///< samples per second
    double frequency = 1e9; ///< Hz
    double gain = 0;        ///< dB
};

/// The host's time from `begin` until just before `end`.
struct span {
    int64_t begin, end;

    int64_t size() const { return end - begin; }
    span widened(int64_t before, int64_t after) const { return {begin - before, end + after}; }
    span within(const span& other) const
    {
        return {std::max(begin, other.begin), std::min(end, other.end)};
    }
};

/// What is on the air, shared by all of one user's processes that give the same name.
///
/// Each transmitter has a place with a ring in shared memory, indexed by the host's time in
/// samples. It writes ahead of the clock and receivers read behind it, so nobody takes a lock and a
/// process that stalls holds up no other. Each must look at the clock afterwards, to know that it
/// was in time. One thread may send while another receives.
class air
{
public:
    static constexpr int64_t capacity = 1 << 21; ///< samples in a ring
    static constexpr int places = 8;

    /// What one transmitter sent on one frequency.
    struct transmission {
        int place;
        uint32_t sender; ///< differs for each radio that has ever had a place
        unsigned seed;   ///< the sender's
        double rate, frequency;
        span time; ///< in samples
    };

    air(const std::string& name, unsigned seed);
    ~air();

    /// Makes this radio a transmitter until it closes or its process dies, if it is not one yet.
    /// Throws if there is no place or no memory for it.
    void take_place();
    /// Sends samples from time `first` on, clipped to full scale as by a DAC. It needs a place.
    void send(const tuning& transmitter, int64_t first, const cfloat* samples, int64_t count);

    /// All that was sent at this rate in this time. Silence is mostly left out.
    void find(double rate, span time, std::vector<transmission>& found) const;
    /// Its samples in this time, and zeros where it has none.
    void copy(const transmission& sent, span time, cfloat* samples) const;
    bool is_own(const transmission& sent) const { return sent.sender == d_sender; }

private:
    struct page;
    struct layout;

    page& page_at(int place, int64_t number) const;

    const std::string d_name;
    const unsigned d_seed;
    int d_file;
    layout* d_shared;
    int d_place = 0;
    std::atomic<uint32_t> d_sender = 0; ///< 0 without a place
};

} // namespace gr::otfsftn::virtual_radio
