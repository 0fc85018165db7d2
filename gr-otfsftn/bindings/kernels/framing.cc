// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include <gnuradio/otfsftn/kernel/framing/air_format.h>
#include <gnuradio/otfsftn/kernel/framing/air_header.h>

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

void bind_format(py::module_& m)
{
    py::class_<air_format, format_holder>(m, "air_format", "Where everything lies in a burst.")
        .def(py::init<int, int, const std::vector<float>&, int, int, int>(), "M"_a, "N"_a,
             "rrc_taps"_a, "sps"_a, "slot"_a, "guard"_a)
        .def_static("cell_size", &air_format::cell_size, "guard"_a)
        .def_readonly_static("max_guard", &air_format::max_guard)
        .def_property_readonly("pilots", &air_format::pilots)
        .def_property_readonly("sent_symbols", &air_format::sent_symbols)
        .def_property_readonly("slot_payloads",
                               [](const air_format& format) {
                                   std::vector<int> payloads;
                                   for (const auto& slot : format.slots())
                                       payloads.push_back(slot.payload);
                                   return payloads;
                               })
        .def_property_readonly("received_symbols", &air_format::received_symbols)
        .def("plain_response", response<pulse_kind::plain>, "times"_a,
             "The whitened receiver output, so many symbols after an RRC pulse.")
        .def("flattened_response", response<pulse_kind::flattened>, "times"_a,
             "The same for a symbol that passed the flattening filter.");

    py::list rates;
    for (const auto rate : air_code_rates)
        rates.append(py::make_tuple(rate.numerator, rate.denominator));
    m.attr("air_code_rates") = rates;
    m.attr("air_version") = air_version;
}

void bind_header(py::module_& m)
{
    py::enum_<air_content>(m, "air_content")
        .value("pdu", air_content::pdu)
        .value("announcement", air_content::announcement);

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
