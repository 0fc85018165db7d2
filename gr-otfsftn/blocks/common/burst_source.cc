// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/common/burst_source.h"

#include "blocks/common/burst_clock.h"
#include "blocks/common/interruption.h"

namespace gr::otfsftn
{

burst_source::burst_source(pdu_queue& pdus, request_ports& ports,
                           std::shared_ptr<kernel::frame_scheduler> scheduler, bool gather)
    : d_pdus(pdus), d_ports(ports), d_scheduler(std::move(scheduler)), d_gather(gather)
{
}

burst_source::burst burst_source::next(const kernel::frame_scheduler::pdu_source& source)
{
    burst made;
    bool opens = d_scheduler->idle();
    const auto from_queue = [&](size_t) -> std::optional<std::vector<uint8_t>> {
        const bool is_first = std::exchange(opens, false);
        if (!is_first && !d_gather)
            return std::nullopt;
        auto item = d_next ? std::exchange(d_next, std::nullopt) : d_pdus.pop_timed();
        if (!item)
            return std::nullopt;
        if (const auto time = find_entry(item->metadata, "tx_time"); is_first) {
            made.time = time;
        } else if (!pmt::is_null(time)) {
            d_next = std::move(item);
            return std::nullopt;
        }
        return std::move(item->bytes);
    };
    const auto from_source = [&](size_t capacity) {
        return std::exchange(opens, false) || d_gather ? source(capacity) : std::nullopt;
    };

    d_ports.poll();
    if (opens && !source) {
        // A plan that moves is made for the burst's time, so that must be known first.
        if (!d_next)
            d_next = d_pdus.pop_timed();
        if (d_next)
            if (const auto time = radio_time::from(find_entry(d_next->metadata, "tx_time")))
                d_scheduler->leave_at(static_cast<long double>(time->seconds) + time->fraction);
    }
    static_cast<kernel::coded_burst&>(made) =
        source ? d_scheduler->next(from_source) : d_scheduler->next(from_queue);
    if (made.frames.empty())
        d_scheduler->pause();
    return made;
}

void burst_source::pause()
{
    leave_work_if_interrupted();
    d_scheduler->wait(5e-4);
}

} // namespace gr::otfsftn
