// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/precoding/plan_store.h"

#include "kernels/precoding/cell_loader.h"

#include <algorithm>
#include <cmath>

namespace gr::otfsftn::kernel
{

void plan_store::add(plan_ptr plan)
{
    if (!plan || !plan->format() || !plan->format()->same_link(*d_link))
        throw std::invalid_argument("the plan was made for another air format");
    const auto& bytes = plan->request();
    add({plan->id(), plan->rate_index(), plan->format()->layout(),
         bytes.empty() ? std::nullopt : plan_request::parse(bytes.data(), bytes.size()).addressee,
         plan->kind() == frame_plan::basis::dense, [plan](const air_header&) { return plan; }});
}

void plan_store::add(moving_plan_ptr plan)
{
    if (!plan || !plan->open_loop()->format()->same_link(*d_link))
        throw std::invalid_argument("the plan was made for another air format");
    const auto& request = plan->request();
    const auto& format = *plan->open_loop()->format();
    // Its two formats and its open loop take about so much for each symbol.
    constexpr size_t symbol_bytes = 32;
    entry made{request.plan_id, request.rate_index, request.layout, request.addressee, false, {}};
    made.moving_bytes = symbol_bytes * format.sent_symbols() +
                        (request.has_cells() ? cell_loader::table_bytes(format, request) : 0);
    made.moving = std::move(plan);
    add(std::move(made));
}

void plan_store::add(const plan_request& request, finder design)
{
    add({request.plan_id, request.rate_index, request.layout, request.addressee,
         !request.paths.empty(), std::move(design)});
}

void plan_store::add(entry latest)
{
    const std::lock_guard lock(d_mutex);
    // All senders together may take the room of 16, or for dense plans of 2.
    size_t kept = 1, dense = latest.is_dense, all = kept, all_dense = dense;
    const auto gives_way = [&](const entry& known) {
        if (++all > 16 * plan_memory || (known.is_dense && ++all_dense > 2 * dense_plan_memory))
            return true;
        if (known.sender != latest.sender)
            return false;
        const bool is_alike =
            known.rate_index == latest.rate_index && known.layout == latest.layout;
        return (known.id == latest.id && (is_alike || (known.moving && latest.moving))) ||
               (known.is_dense && ++dense > dense_plan_memory) || ++kept > plan_memory;
    };
    d_entries.erase(std::remove_if(d_entries.begin(), d_entries.end(), gives_way), d_entries.end());
    d_entries.push_front(std::move(latest));
    size_t bytes = 0;
    const auto is_surplus = [&](const entry& known) {
        return known.moving && (bytes += known.moving_bytes) > most_moving_bytes;
    };
    d_entries.erase(std::remove_if(d_entries.begin(), d_entries.end(), is_surplus),
                    d_entries.end());
}

void plan_store::set_finder(finder last_resort)
{
    const std::lock_guard lock(d_mutex);
    d_finder = std::move(last_resort);
}

plan_ptr plan_store::find(frame_report& report, const air_format_ptr& format)
{
    auto plan = look_up(report, format);
    report.coded_bits = plan ? plan->coded_bits() : 0;
    return plan;
}

plan_ptr plan_store::look_up(frame_report& report, const air_format_ptr& format)
{
    const auto& header = report.header;
    const auto& sender_time = report.sender_time;
    std::unique_lock lock(d_mutex);
    if (!header.plan_id)
        return d_open_loop.get({header.layout(), header.bits_per_symbol, header.rate_index},
                               [&] { return open_loop_plan(format, header); });
    std::optional<uint32_t> tick;
    const auto found = std::find_if(d_entries.begin(), d_entries.end(), [&](const entry& known) {
        if (known.sender.value_or(header.sender) != header.sender)
            return false;
        if (known.moving)
            return sender_time && (tick = known.moving->tick_named(header, *sender_time));
        return known.id == header.plan_id && known.rate_index == header.rate_index &&
               known.layout == header.layout();
    });
    if (tick) {
        const auto moving = found->moving;
        lock.unlock();
        report.plan_age = 1.0 * *tick * moving_plan::tick_symbols;
        report.planned_snr = std::pow(10, moving->request().snr * 0x1p-8 / 10);
        return moving->at({*tick, header.index});
    }
    const auto get = found == d_entries.end() ? d_finder : found->get;
    lock.unlock(); // a design may take long
    return get ? get(header) : nullptr;
}

} // namespace gr::otfsftn::kernel
