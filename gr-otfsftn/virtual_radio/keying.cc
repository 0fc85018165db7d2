// SPDX-License-Identifier: GPL-3.0-or-later
#include "keying.h"

#include <SoapySDR/Time.hpp>

#include <limits>

namespace gr::otfsftn::virtual_radio
{

namespace
{

constexpr int64_t until_further_notice = std::numeric_limits<int64_t>::max();
// A receiver's longest backlog holds fewer, unless they come every 24 samples.
constexpr size_t max_bursts = 1 << 16;

} // namespace

void keying::turn_on(int64_t time_ns)
{
    const std::lock_guard lock(d_mutex);
    if (!d_on_ns.empty() && time_ns <= d_on_ns.back().end)
        d_on_ns.back().end = until_further_notice;
    else
        d_on_ns.push_back({time_ns, until_further_notice});
    if (d_on_ns.size() > max_bursts)
        d_on_ns.pop_front();
}

void keying::turn_off(int64_t time_ns)
{
    const std::lock_guard lock(d_mutex);
    if (!d_on_ns.empty() && d_on_ns.back().end == until_further_notice)
        d_on_ns.back().end = std::max(time_ns, d_on_ns.back().begin);
}

int64_t keying::last_time_with(int64_t on_ns, span time_ns) const
{
    const std::lock_guard lock(d_mutex);
    for (auto on = d_on_ns.rbegin(); on != d_on_ns.rend() && on->end > time_ns.begin; ++on) {
        const span part = on->within(time_ns);
        if (part.size() >= on_ns)
            return part.end - on_ns;
        on_ns -= std::max<int64_t>(part.size(), 0);
    }
    return time_ns.begin;
}

std::vector<span> keying::off_during(span time, double rate) const
{
    const span time_ns{SoapySDR::ticksToTimeNs(time.begin, rate),
                       SoapySDR::ticksToTimeNs(time.end, rate)};
    std::vector<span> parts;
    const auto add_until = [&](int64_t end) {
        if (time.begin < end)
            parts.push_back({time.begin, end});
    };
    const std::lock_guard lock(d_mutex);
    auto on = std::partition_point(d_on_ns.begin(), d_on_ns.end(),
                                   [&](const span& past) { return past.end <= time_ns.begin; });
    for (; on != d_on_ns.end() && on->begin < time_ns.end; ++on) {
        const span part = on->within(time_ns);
        add_until(SoapySDR::timeNsToTicks(part.begin, rate));
        time.begin = SoapySDR::timeNsToTicks(part.end, rate);
    }
    add_until(time.end);
    return parts;
}

} // namespace gr::otfsftn::virtual_radio
