// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/chain/peer_receiver.h"

#include "kernels/air/rules.h"

#include <gnuradio/otfsftn/kernel/link/frame_scheduler.h>

#include <utility>

namespace gr::otfsftn::kernel
{

// A station's sender gives frames up by their age, so the receiver need not count their tries.
peer_receiver::peer_receiver(air_format_ptr format, int address, int peer)
    : decoder(std::make_shared<receiver>(format, link_settings::max_retries, address)),
      d_address(address), d_peer(peer), d_synchronizer(format)
{
    set_threads(1);
}

void peer_receiver::drain()
{
    while (!decoder->drain(1)) {
    }
}

void peer_receiver::set_threads(int threads)
{
    drain();
    decoder->start(threads, [this](burst_outcome outcome) { keep(std::move(outcome)); });
}

void peer_receiver::set_observer(observer watch)
{
    const std::lock_guard lock(d_mutex);
    d_observer = std::move(watch);
}

void peer_receiver::keep(burst_outcome outcome)
{
    const std::lock_guard lock(d_mutex);
    const uint64_t position = d_awaited.front();
    d_awaited.pop_front();
    if (d_observer)
        d_observer(outcome);
    d_heard.push_back({position, std::move(outcome)});
}

bool peer_receiver::admits(const acquisition& found)
{
    const auto header = found.header.value_or(air_header{});
    // The receiver counts a header that fails or is of an unknown version, and does no more.
    const bool is_unread =
        rules::has_head[found.version] && !(found.header && is_readable(header, found.version));
    const bool is_peers = header.sender == d_peer && header.destination == d_address;
    const std::lock_guard lock(d_mutex);
    if (is_unread || is_peers)
        d_awaited.push_back(d_position);
    else
        d_others = {d_others.bursts + 1, d_position, header.version, header.sender,
                    header.destination};
    return is_unread || is_peers;
}

void peer_receiver::push(const cfloat* samples, size_t n, uint64_t lost)
{
    // A burst's position is known to within so many samples.
    constexpr size_t step = 1024;
    if (lost)
        d_synchronizer.expect_gap(d_synchronizer.statistics().samples, lost);
    d_position += lost;
    for (size_t count; n > 0; samples += count, n -= count) {
        d_synchronizer.push(samples, count = std::min(n, step));
        d_position += count;
        for (std::vector<cfloat> burst; const auto found = d_synchronizer.pop_samples(burst);)
            if (admits(*found))
                decoder->submit(*found, std::move(burst));
    }
    const std::lock_guard lock(d_mutex);
    d_statistics = d_synchronizer.statistics();
}

std::vector<peer_receiver::heard_burst> peer_receiver::take()
{
    decoder->drain(0); // throws what a thread threw
    const std::lock_guard lock(d_mutex);
    return std::exchange(d_heard, {});
}

void peer_receiver::flush()
{
    drain();
    auto outcome = decoder->flush();
    const std::lock_guard lock(d_mutex);
    d_heard.push_back({d_position, std::move(outcome)});
}

input_statistics peer_receiver::statistics() const
{
    const std::lock_guard lock(d_mutex);
    return d_statistics;
}

peer_receiver::strangers peer_receiver::others() const
{
    const std::lock_guard lock(d_mutex);
    return d_others;
}

} // namespace gr::otfsftn::kernel
