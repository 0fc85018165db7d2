// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include "kernels/air/rules.h"
#include <gnuradio/otfsftn/kernel/air/air_format.h>
#include <gnuradio/otfsftn/kernel/air/air_header.h>

namespace
{
using namespace gr::otfsftn::kernel;
using format_holder = std::shared_ptr<air_format>;

template <pulse_kind kind>
py::array_t<double> response(const air_format& format, const input_array<double>& times)
{
    std::vector<double> values = to_vector(times);
    for (auto& value : values)
        value = format.pulse().response(value, kind);
    return to_array(values);
}

template <auto field>
std::vector<int> of_slots(const air_format& format)
{
    std::vector<int> values;
    for (const auto& slot : format.slots())
        values.push_back(std::invoke(field, slot));
    return values;
}

void bind_format(py::module_& m)
{
    py::class_<air_layout>(m, "air_layout", "What a transmitter chooses of a burst's shape.")
        .def(py::init<int, int, bool>(), "version"_a = 1, "slot"_a = 0, "spares"_a = false)
        .def_readonly("version", &air_layout::version)
        .def_readonly("slot", &air_layout::slot)
        .def_readonly("spares", &air_layout::spares);

    py::class_<air_format, format_holder>(m, "air_format", "Where everything lies in a burst.")
        .def(py::init<int, int, const std::vector<float>&, int, int, int>(), "M"_a, "N"_a,
             "rrc_taps"_a, "sps"_a, "slot"_a, "guard"_a)
        .def(py::init<const air_format&, air_layout>(), "link"_a, "layout"_a)
        .def_property_readonly("layout", &air_format::layout, py::return_value_policy::copy)
        .def_property_readonly("zone", &air_format::zone)
        .def_property_readonly("stride", &air_format::stride)
        .def_property_readonly("max_frames", &air_format::max_frames)
        .def_property_readonly("frame_origin", &air_format::frame_origin)
        .def_static("cell_size", &air_format::cell_size, "guard"_a)
        .def_readonly_static("max_guard", &air_format::max_guard)
        .def_property_readonly("pilots", &air_format::pilots)
        .def_property_readonly("sent_symbols", [](const air_format& f) { return f.sent_symbols(); })
        .def("burst_symbols", &air_format::sent_symbols, "frames"_a, "control_blocks"_a = 0)
        .def_static(
            "control_blocks",
            [](const std::vector<py::bytes>& messages) {
                burst_control control{0, {{}}, {}};
                for (const auto& message : messages)
                    control.messages.push_back(from_bytes(message));
                return control.blocks();
            },
            "messages"_a, "Those that the messages take, with the time and one moved code.")
        .def_readonly_static("max_control_blocks", &burst_control::max_blocks)
        .def_readonly_static("max_symbols", &air_format::max_symbols)
        .def_readonly_static("least_zone", &air_format::least_zone)
        .def_property_readonly("slot_payloads", of_slots<&air_slot::payload>)
        .def_property_readonly("slot_spares", of_slots<&air_slot::spares>)
        .def_property_readonly("payload_starts", of_slots<&air_slot::payload_start>)
        .def_property_readonly("received_symbols",
                               [](const air_format& f) { return f.received_symbols(); })
        .def("plain_response", response<pulse_kind::plain>, "times"_a,
             "The whitened receiver output, so many symbols after an RRC pulse.")
        .def("flattened_response", response<pulse_kind::flattened>, "times"_a,
             "The same for a symbol that passed the flattening filter.");

    const auto as_list = [](const auto& rates) {
        py::list pairs;
        for (const auto rate : rates)
            pairs.append(py::make_tuple(rate.numerator, rate.denominator));
        return pairs;
    };
    m.attr("air_code_rates") = as_list(air_code_rates);
    m.attr("fine_code_rates") = as_list(fine_code_rates);
    m.attr("latest_air_version") = latest_air_version;

    auto table = m.def_submodule("rules", "What differs between the air formats, by version.");
    const auto add_row = [&](const char* name, const auto& row) {
        py::dict values;
        for (int version = first_air_version; version <= latest_air_version; ++version)
            values[py::int_(version)] = row[version];
        table.attr(name) = values;
    };
    add_row("backoff_db", rules::backoff_db);
    add_row("code_rates", rules::code_rates);
    add_row("has_addresses", rules::has_addresses);
    add_row("has_control", rules::has_control);
    add_row("has_cyclic", rules::has_cyclic);
    add_row("has_head", rules::has_head);
}

void bind_header(py::module_& m)
{
    py::enum_<air_content>(m, "air_content")
        .value("pdu", air_content::pdu)
        .value("announcement", air_content::announcement)
        .value("control", air_content::control)
        .value("moved", air_content::moved);

    py::class_<air_header>(m, "air_header", "What a burst says about itself.")
        .def(py::init<>())
        .def_readonly_static("max_plan_id", &air_header::max_plan_id)
        .def_readwrite("version", &air_header::version)
        .def_readwrite("content", &air_header::content)
        .def_readwrite("first", &air_header::first)
        .def_readwrite("last", &air_header::last)
        .def_readwrite("bits_per_symbol", &air_header::bits_per_symbol)
        .def_readwrite("rate_index", &air_header::rate_index)
        .def_readwrite("plan_id", &air_header::plan_id)
        .def_readwrite("sequence", &air_header::sequence)
        .def_readwrite("length", &air_header::length)
        .def_readwrite("frames", &air_header::frames)
        .def_readwrite("repairs", &air_header::repairs)
        .def_readwrite("index", &air_header::index)
        .def_readwrite("slot", &air_header::slot)
        .def_readwrite("spares", &air_header::spares)
        .def_readwrite("sender", &air_header::sender)
        .def_readwrite("epoch", &air_header::epoch)
        .def_readwrite("lag", &air_header::lag)
        .def_readwrite("answers", &air_header::answers)
        .def_readwrite("redundancy", &air_header::redundancy)
        .def_readwrite("more", &air_header::more)
        .def_readwrite("destination", &air_header::destination)
        .def_readwrite("antennas", &air_header::antennas)
        .def_readwrite("moved", &air_header::moved)
        .def_readwrite("packed", &air_header::packed)
        .def_readwrite("control_blocks", &air_header::control_blocks)
        .def_property_readonly("time",
                               [](const air_header& header) {
                                   return header.control ? header.control->time : std::nullopt;
                               })
        .def_property_readonly("control_messages",
                               [](const air_header& header) {
                                   py::list messages;
                                   for (size_t i = 0;
                                        header.control && i < header.control->messages.size(); ++i)
                                       messages.append(to_bytes(header.control->messages[i]));
                                   return messages;
                               })
        .def_property_readonly("layout", &air_header::layout)
        .def_property_readonly("is_repair", &air_header::is_repair)
        .def("pack_long", [](const air_header& header) { return to_bytes(header.pack_long()); })
        .def_static("parse_long", &air_header::parse_long, "bytes"_a)
        .def("pack", [](const air_header& header) { return to_bytes(header.pack()); })
        .def_static("parse", &air_header::parse, "bytes"_a);
}

const binding framing([](py::module_& m) {
    bind_format(m);
    bind_header(m);
    m.def(
        "flattening_taps",
        [](const std::vector<float>& rrc_taps, int sps) {
            return to_array(air_pulse(rrc_taps, sps).flattening_taps());
        },
        "rrc_taps"_a, "sps"_a, "The symbol-rate filter that flattens this pulse's spectrum.");
});

} // namespace
