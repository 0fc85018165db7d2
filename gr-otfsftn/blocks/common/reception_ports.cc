// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/common/reception_ports.h"
#include "blocks/tags/burst_tags.h"

#include "blocks/tags/plain.h"

#include <gnuradio/block_registry.h>

namespace gr::otfsftn
{
namespace
{

const pmt::pmt_t pdus_port = pmt::intern("pdus"), frames_port = pmt::intern("frames"),
                 symbols_port = pmt::intern("symbols"), plan_port = pmt::intern("plan");

pmt::pmt_t note_of(const kernel::acquisition& found)
{
    return found.note ? std::static_pointer_cast<pmt::pmt_base>(found.note) : pmt::make_dict();
}

/// One of this module's views, or a sink of gr-qtgui that takes PDUs.
bool is_display(const std::string& name)
{
    for (const auto* known : {"delay_doppler_view", "mode_view", "symbol_view", "const_sink_c",
                              "time_sink_c", "freq_sink_c", "waterfall_sink_c"})
        if (name == known)
            return true;
    return false;
}

} // namespace

view_timer::view_timer(double interval_seconds) : d_interval(interval_seconds)
{
    if (!(interval_seconds >= 0))
        throw std::invalid_argument("the view interval must be zero or more seconds");
}

bool view_timer::is_due(const kernel::acquisition& found, double sample_rate)
{
    const int64_t now = found.start + found.lost_before;
    d_is_of_signal = !d_last || now < *d_last || now - *d_last >= d_interval * sample_rate;
    if (d_is_of_signal)
        d_last = now;
    const auto wall = std::chrono::steady_clock::now();
    if (!d_is_of_signal && std::chrono::duration<double>(wall - d_shown).count() < d_interval)
        return false;
    d_shown = wall;
    return true;
}

bool view_timer::serves(gr::block& block, const pmt::pmt_t& port) const
{
    auto ends = block.message_subscribers(port);
    const bool has_listener = pmt::is_pair(ends);
    for (; pmt::is_pair(ends) && !d_is_of_signal; ends = pmt::cdr(ends))
        if (!is_display(global_block_registry.block_lookup(pmt::caar(ends))->name()))
            return false;
    return has_listener;
}

bool is_connected(gr::block& block, const pmt::pmt_t& port)
{
    return !pmt::is_null(block.message_subscribers(port));
}

void publish_control(gr::block& owner, const kernel::frame_report& opening)
{
    if (const auto& control = opening.header.control)
        for (const auto& message : control->messages)
            owner.message_port_pub(
                control_port,
                bytes_pdu(make_dict({{"sender", pmt::from_long(opening.header.sender)}}), message));
}

reception_ports::reception_ports(gr::block& owner, double symbol_rate)
    : d_owner(owner), d_symbol_rate(symbol_rate)
{
    for (const auto& port : {pdus_port, frames_port, symbols_port, plan_port})
        owner.message_port_register_out(port);
}

void reception_ports::publish_pdu(const pmt::pmt_t& metadata, const std::vector<uint8_t>& pdu)
{
    d_owner.message_port_pub(pdus_port, bytes_pdu(metadata, pdu));
}

pmt::pmt_t reception_ports::describe(const kernel::frame_report& report) const
{
    const auto note = note_of(report.found);
    const bool ok = report.status == kernel::frame_status::ok;
    return with(d_symbol_rate ? add_measurements(note, report, d_symbol_rate) : note,
                {{"sequence", pmt::from_long(report.header.sequence)},
                 {"sender", pmt::from_long(report.header.sender)},
                 {"crc_ok", pmt::from_bool(ok)},
                 {"bytes", pmt::from_long(report.header.length)},
                 {"plan_id", pmt::from_long(report.header.plan_id)},
                 {"passes", pmt::from_long(report.passes)},
                 {"information", pmt::from_double(report.information)},
                 {"retransmissions", pmt::from_long(report.retransmissions)},
                 {"evm_db", decibels(ok ? report.evm : NAN)},
                 {"expected_evm_db", decibels(ok ? report.expected_evm : NAN)}});
}

void reception_ports::publish(const kernel::burst_outcome& outcome)
{
    // They leave together, so that a listener is woken once for all of them.
    std::vector<pmt::pmt_t> pdus;
    const bool has_listener = is_connected(d_owner, pdus_port);
    for (const auto& message : outcome.messages) {
        if (!message.pdu || !has_listener)
            continue;
        auto metadata = describe(message.report);
        if (message.began.start != message.report.found.start)
            if (const auto time = find_entry(note_of(message.began), "rx_time");
                !pmt::is_null(time))
                metadata = with(metadata, {{"rx_time", time}});
        pdus.push_back(bytes_pdu(metadata, *message.pdu));
    }
    for (const auto& pdu : pdus)
        d_owner.message_port_pub(pdus_port, pdu);
    for (const auto& [report, pdu, announcement, paths, began, acknowledgement] : outcome.frames)
        if (report.has_header() && !report.header.is_repair() && is_connected(d_owner, frames_port))
            d_owner.message_port_pub(frames_port, describe(report));
}

void reception_ports::publish_views(const view_timer& timer, const pmt::pmt_t& outcome,
                                    const kernel::frame_plan& plan,
                                    const kernel::soft_symbols& symbols)
{
    if (timer.serves(d_owner, symbols_port)) {
        std::vector<gr_complex> unbiased;
        for (size_t k = 0; k < symbols.values.size(); ++k)
            if (plan.bits()[k] && symbols.gain[k] > 0)
                unbiased.push_back(symbols.values[k] / symbols.gain[k]);
        d_owner.message_port_pub(symbols_port, pmt::cons(outcome, to_pmt(unbiased)));
    }
    if (timer.serves(d_owner, plan_port)) {
        auto powers = plan.amplitudes();
        for (auto& power : powers)
            power *= power;
        d_owner.message_port_pub(plan_port, make_dict({{"plan_id", pmt::from_long(plan.id())},
                                                       {"code_rate", to_pmt(plan.rate())},
                                                       {"powers", to_pmt(powers)},
                                                       {"bits", to_pmt(plan.bits())}}));
    }
}

} // namespace gr::otfsftn
