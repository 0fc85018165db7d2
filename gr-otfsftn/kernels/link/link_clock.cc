// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/link/link_clock.h"

#include "kernels/numerics/require.h"

#include <algorithm>
#include <cmath>

namespace gr::otfsftn::kernel
{
namespace
{

// Each wait has a part in bursts, which buffers hold, and one in seconds, which computers take
// whatever the sample rate. At the default frame the patience is 0.1 s, and a plan lives 0.25 s.
constexpr double timeout_seconds = 0.02, patience_seconds = 0.06, lifetime_seconds = 0.15;
constexpr int patience_bursts = 5, lifetime_bursts = 10;
/// The wait doubles up to so many first timeouts, in search of a round trip that is not yet known.
constexpr int most_backoff = 8;
/// A receiver renews a plan once in 8 frames, so a burst counts as at least so many of them.
constexpr int least_frames = 16;
/// The weight of a round trip that is shorter than the mean. A longer one counts at once.
constexpr int smoothing = 8;

} // namespace

void link_clock::set_sample_rate(double rate)
{
    if (!(rate > 0 && rate <= 1e12))
        throw std::invalid_argument("the sample rate must be above 0, and at most 1e12");
    d_sample_rate = rate;
}

void link_clock::set_lead_in(int symbols)
{
    d_lead_in =
        require_range("the lead-in", symbols, air_format::min_lead_in, air_format::max_lead_in);
}

uint64_t link_clock::paused() const
{
    const std::chrono::duration<double> open =
        d_paused_at ? wall::now() - *d_paused_at : wall::duration();
    return d_paused + static_cast<uint64_t>(open.count() * d_sample_rate);
}

uint64_t link_clock::now() const
{
    const std::lock_guard lock(d_mutex);
    return d_sent + paused();
}

void link_clock::advance(uint64_t samples)
{
    const std::lock_guard lock(d_mutex);
    d_paused = paused();
    d_paused_at.reset();
    d_sent += samples;
}

void link_clock::skip(uint64_t samples)
{
    const std::lock_guard lock(d_mutex);
    d_paused += samples;
}

void link_clock::pause()
{
    const std::lock_guard lock(d_mutex);
    if (!d_paused_at)
        d_paused_at = wall::now();
}

void link_clock::note_round_trip(std::optional<uint64_t> samples)
{
    const uint64_t latest = std::max<uint64_t>(samples.value_or(0), 1), mean = d_round_trip;
    d_round_trip =
        samples ? std::max(latest, mean - (mean - std::min(latest, mean)) / smoothing) : 0;
}

uint64_t link_clock::first_timeout() const
{
    if (d_given_timeout > 0)
        return std::ceil(std::min(d_given_timeout * d_sample_rate, 1e17));
    return patience_bursts * longest_burst() + patience_seconds * d_sample_rate;
}

uint64_t link_clock::timeout() const
{
    if (d_given_timeout > 0 || !d_round_trip)
        return first_timeout();
    return 2 * d_round_trip + longest_burst() + timeout_seconds * d_sample_rate;
}

uint64_t link_clock::patience() const { return std::max(timeout(), first_timeout()); }

uint64_t link_clock::longest_wait() const
{
    return std::max(timeout(), most_backoff * first_timeout());
}

uint64_t link_clock::plan_lifetime() const
{
    const uint64_t burst =
        std::max(longest_burst(), least_frames * airtime(d_format->sent_symbols()));
    return lifetime_bursts * burst + lifetime_seconds * d_sample_rate + 2 * d_round_trip;
}

} // namespace gr::otfsftn::kernel
