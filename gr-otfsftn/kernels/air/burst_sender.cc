// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/burst_sender.h>

#include <gnuradio/otfsftn/kernel/crc.h>

#include <stdexcept>
#include <utility>

namespace gr::otfsftn::kernel
{

burst_sender::burst_sender(air_plan_ptr default_plan, int lead_in, std::optional<double> backoff_db)
    : d_modulator(default_plan->format(), lead_in, backoff_db),
      d_robust(default_plan->format()->payload_symbols() < 256
                   ? default_plan
                   : std::make_shared<air_plan>(default_plan->format(), 2, 3))
{
    set_default_plan(std::move(default_plan));
}

void burst_sender::check(const air_plan_ptr& plan) const
{
    if (plan && plan->format() != d_modulator.format())
        throw std::invalid_argument("the plan was made for another air format");
}

void burst_sender::set_default_plan(air_plan_ptr plan)
{
    check(plan);
    if (!plan || plan->id() != 0)
        throw std::invalid_argument("the default plan must be open loop");
    const std::lock_guard lock(d_mutex);
    d_default = std::move(plan);
}

void burst_sender::follow(air_plan_ptr plan, uint64_t delay)
{
    check(plan);
    const std::lock_guard lock(d_mutex);
    d_next = std::move(plan);
    d_delay = delay;
    d_life = plan_lifetime;
    if (delay == 0)
        d_followed = *std::exchange(d_next, std::nullopt);
}

void burst_sender::renew()
{
    const std::lock_guard lock(d_mutex);
    d_life = plan_lifetime;
}

void burst_sender::announce(std::vector<uint8_t> request)
{
    const std::lock_guard lock(d_mutex);
    d_to_announce = std::move(request);
}

air_plan_ptr burst_sender::plan() const
{
    const std::lock_guard lock(d_mutex);
    return d_followed && d_life > 0 ? d_followed : d_default;
}

size_t burst_sender::capacity()
{
    if (!d_fixed)
        d_fixed = plan();
    return d_fixed->payload_bytes();
}

void burst_sender::load(std::vector<uint8_t> pdu)
{
    if (!idle())
        throw std::logic_error("the last PDU has not been sent");
    if (pdu.size() > max_pdu_bytes)
        throw std::invalid_argument("a PDU of " + std::to_string(pdu.size()) +
                                    " bytes is above the limit of 16 MiB");
    d_pdu = {std::move(pdu), 0, true};
}

void burst_sender::send(cfloat* out)
{
    if (idle())
        throw std::logic_error("there is no PDU to send");
    if (const std::lock_guard lock(d_mutex); !d_announcement.open && !d_to_announce.empty())
        d_announcement = {std::exchange(d_to_announce, {}), 0, true};
    if (d_announcement.open)
        return send_part(d_announcement, air_content::announcement, *d_robust, out);

    capacity();
    send_part(d_pdu, air_content::pdu, *std::exchange(d_fixed, nullptr), out);
    const std::lock_guard lock(d_mutex);
    d_life -= d_life > 0;
    if (d_next && --d_delay == 0)
        d_followed = *std::exchange(d_next, std::nullopt);
}

void burst_sender::send_part(message& from, air_content content, const air_plan& plan, cfloat* out)
{
    if (from.sent == 0 && from.bytes.size() > plan.payload_bytes()) {
        const uint32_t crc = crc32(from.bytes.data(), from.bytes.size());
        for (size_t i = 0; i < message_crc_bytes; ++i)
            from.bytes.push_back(crc >> 8 * i & 0xff);
    }
    air_header header;
    header.content = content;
    header.sequence = d_bursts;
    header.length = std::min(from.bytes.size() - from.sent, plan.payload_bytes());
    header.first = from.sent == 0;
    header.last = from.sent + header.length == from.bytes.size();
    d_modulator.modulate(header, plan, from.bytes.data() + from.sent, out);
    from.sent += header.length;
    from.open = !header.last;
    d_clipped = d_modulator.clipped_samples();
    ++d_bursts;
}

} // namespace gr::otfsftn::kernel
