// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/synchronization/sample_clock.h"

#include <algorithm>

namespace gr::otfsftn
{
namespace
{

constexpr size_t most_marks = 1024;
/// A radio whose rate is further than this share from the frame's has a resampler behind it.
constexpr double most_rate_error = 5e-3;
/// No burst lasts so many samples, so a longer gap need not be told from it.
constexpr double longest_gap = 1e9;

} // namespace

void sample_clock::read(const std::vector<tag_t>& tags, uint64_t first,
                        kernel::frame_synchronizer& target)
{
    // The synchronizer's count runs on where lock() restarts the scheduler's.
    read(tags, first, target.statistics().samples,
         [&](int64_t position, uint64_t lost) { target.expect_gap(position, lost); });
}

void sample_clock::read(const std::vector<tag_t>& tags, uint64_t first, int64_t first_position,
                        const std::function<void(int64_t, uint64_t)>& on_gap)
{
    static const auto rx_time = pmt::intern("rx_time"), rx_rate = pmt::intern("rx_rate");
    for (const auto& tag : tags) {
        if (tag.key == rx_rate && (pmt::is_real(tag.value) || pmt::is_integer(tag.value)))
            d_radio_rate = pmt::to_double(tag.value);
        const auto time = tag.key == rx_time ? radio_time::from(tag.value) : std::nullopt;
        if (!time)
            continue;
        const int64_t position = tag.offset - first + first_position;
        if (const uint64_t lost = d_has_times ? lost_before(position, *time) : 0)
            on_gap(position, lost);
        d_has_times = true;
        d_marks.emplace_back(position, *time);
        if (d_marks.size() > most_marks)
            d_marks.pop_front();
    }
}

bool sample_clock::is_direct() const
{
    return std::abs(d_radio_rate / d_sample_rate - 1) < most_rate_error;
}

uint64_t sample_clock::lost_before(int64_t position, radio_time time) const
{
    const auto& [last_position, last] = d_marks.back();
    const double elapsed =
        static_cast<int64_t>(time.seconds - last.seconds) + (time.fraction - last.fraction);
    const double lost = elapsed * rate() - (position - last_position);
    // A resampler rounds the position of each tag.
    const double least = is_direct() || d_radio_rate == 0 ? 0.5 : 1.5;
    return lost > least ? std::llround(std::min(lost, longest_gap)) : 0;
}

pmt::pmt_t sample_clock::time_of(int64_t position)
{
    while (d_marks.size() > 1 && d_marks[1].first <= position)
        d_marks.pop_front();
    return d_marks[0].second.after((position - d_marks[0].first) / rate());
}

} // namespace gr::otfsftn
