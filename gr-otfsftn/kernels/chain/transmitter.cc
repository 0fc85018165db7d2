// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/chain/transmitter.h>

#include "kernels/framing/pdu_framer.h"

#include <stdexcept>
#include <utility>

namespace gr::otfsftn::kernel
{
namespace
{

/// The plan of announcements, as the air format gives it.
plan_ptr robust_plan(const plan_ptr& first)
{
    if (!first || !first->format())
        throw std::invalid_argument("the default plan must be open loop");
    return first->symbols() < 256 ? first : std::make_shared<frame_plan>(first->format(), 2, 3);
}

} // namespace

frame_scheduler::frame_scheduler(plan_ptr default_plan)
    : d_robust(robust_plan(default_plan)), d_pdu(std::make_unique<pdu_splitter>()),
      d_announcement(std::make_unique<pdu_splitter>())
{
    set_default_plan(std::move(default_plan));
}

frame_scheduler::~frame_scheduler() = default;

void frame_scheduler::check(const plan_ptr& plan) const
{
    if (plan && plan->format() != d_robust->format())
        throw std::invalid_argument("the plan was made for another air format");
}

void frame_scheduler::set_default_plan(plan_ptr plan)
{
    check(plan);
    if (!plan || plan->id() != 0)
        throw std::invalid_argument("the default plan must be open loop");
    const std::lock_guard lock(d_mutex);
    d_default = std::move(plan);
}

void frame_scheduler::follow(plan_ptr plan, uint64_t delay)
{
    check(plan);
    const std::lock_guard lock(d_mutex);
    d_next = std::move(plan);
    d_delay = delay;
    d_life = plan_lifetime;
    if (delay == 0)
        d_followed = *std::exchange(d_next, std::nullopt);
}

void frame_scheduler::renew()
{
    const std::lock_guard lock(d_mutex);
    d_life = plan_lifetime;
}

void frame_scheduler::announce(std::vector<uint8_t> request)
{
    const std::lock_guard lock(d_mutex);
    d_to_announce = std::move(request);
}

plan_ptr frame_scheduler::plan() const
{
    const std::lock_guard lock(d_mutex);
    return d_followed && d_life > 0 ? d_followed : d_default;
}

size_t frame_scheduler::capacity()
{
    if (!d_fixed)
        d_fixed = plan();
    return d_fixed->payload_bytes();
}

bool frame_scheduler::idle() const { return d_pdu->idle(); }

void frame_scheduler::load(std::vector<uint8_t> pdu) { d_pdu->load(std::move(pdu)); }

frame_scheduler::frame frame_scheduler::next()
{
    if (idle())
        throw std::logic_error("there is no PDU to send");
    if (const std::lock_guard lock(d_mutex); d_announcement->idle() && !d_to_announce.empty())
        d_announcement->load(std::exchange(d_to_announce, {}));
    if (!d_announcement->idle())
        return cut(*d_announcement, air_content::announcement, d_robust);

    capacity();
    const std::lock_guard lock(d_mutex);
    d_life -= d_life > 0;
    if (d_next && --d_delay == 0)
        d_followed = *std::exchange(d_next, std::nullopt);
    return cut(*d_pdu, air_content::pdu, std::exchange(d_fixed, nullptr));
}

frame_scheduler::frame frame_scheduler::cut(pdu_splitter& from, air_content content, plan_ptr plan)
{
    const auto part = from.next(plan->payload_bytes());
    air_header header;
    header.content = content;
    header.sequence = d_bursts++;
    header.length = part.size;
    header.first = part.first;
    header.last = part.last;
    return {header, std::move(plan), part.bytes};
}

transmitter::transmitter(plan_ptr default_plan, int lead_in, std::optional<double> backoff_db)
    : frame_scheduler(default_plan), d_modulator(default_plan->format(), lead_in, backoff_db)
{
}

void transmitter::send(cfloat* out)
{
    const auto due = next();
    d_modulator.modulate(due.header, *due.plan, due.bytes, out);
    d_clipped = d_modulator.clipped_samples();
}

} // namespace gr::otfsftn::kernel
