// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/estimation/channel_track.h"

#include <cmath>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// Tracking keeps a fit's choice between a Doppler shift and its alias, and is slow to find a weak
/// path. A new fit after so many bursts bounds what either can cost.
constexpr int most_tracked_bursts = 7;

/// Moves a spectrum by so many of its frequencies. False if its band would leave the grid.
bool shift_spectrum(doppler_spectrum& spectrum, double shift)
{
    const int band = spectrum.powers.cols() / 2;
    if (!(spectrum.first + shift >= 1 && spectrum.first + shift <= band - 1))
        return false;
    const int below = std::floor(shift);
    const matrix held = spectrum.powers.middleCols(spectrum.first, band);
    spectrum.powers.setZero();
    spectrum.powers.middleCols(spectrum.first + below, band) = (below + 1 - shift) * held;
    spectrum.powers.middleCols(spectrum.first + below + 1, band) += (shift - below) * held;
    spectrum.first += std::lround(shift);
    return true;
}

} // namespace

channel_track::turn::turn(std::shared_future<entry_ptr> before, const acquisition& found,
                          tally spent, std::shared_ptr<shared_loops> loops)
    : d_before(std::move(before)), d_after(std::make_unique<std::promise<entry_ptr>>()),
      d_own{{}, found.start, found.inverted ? -found.carrier_offset : found.carrier_offset},
      d_spent(std::move(spent)), d_loops(std::move(loops))
{
}

channel_track::entry_ptr channel_track::turn::await()
{
    if (!d_held) {
        d_loops->help_until([&] {
            return !d_before.valid() ||
                   d_before.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
        });
        d_held.emplace();
        d_shared_before = d_loops->seconds();
    }
    return d_before.valid() ? d_before.get() : nullptr;
}

std::optional<channel_profile> channel_track::turn::take()
{
    const auto last = await();
    if (!last || !last->profile.spacing || last->start >= d_own.start ||
        last->profile.tracked_bursts >= most_tracked_bursts)
        return std::nullopt;
    auto profile = last->profile;
    const double frequencies_per_cycle = profile.spectrum.powers.cols() / 2.0 * profile.spacing;
    if (!shift_spectrum(profile.spectrum,
                        (last->carrier_offset - d_own.carrier_offset) * frequencies_per_cycle))
        profile.spectrum = {};
    return profile;
}

sender_track& channel_track::turn::sender()
{
    if (!d_own.sender) {
        const auto last = await();
        d_own.sender = last ? last->sender : std::make_shared<sender_track>();
    }
    return *d_own.sender;
}

void channel_track::turn::hand_on(channel_profile profile)
{
    sender();
    d_own.profile = std::move(profile);
    finish(std::make_shared<entry>(d_own));
}

void channel_track::turn::skip()
{
    if (const auto last = await())
        finish(last);
    else
        hand_on({});
}

void channel_track::turn::finish(entry_ptr last)
{
    if (const auto after = std::move(d_after)) {
        if (d_held)
            *d_spent +=
                std::max(d_held->seconds() - d_loops->seconds() + d_shared_before, 0.0) * 1e9;
        after->set_value(std::move(last));
        d_loops->wake();
    }
}

channel_track::turn channel_track::next(const acquisition& found)
{
    auto& [last, loops] = d_queues[found.header ? found.header->sender : 0];
    turn mine(last, found, d_spent, loops);
    last = mine.d_after->get_future();
    return mine;
}

} // namespace gr::otfsftn::kernel
