// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include <gnuradio/otfsftn/kernel/air_plan.h>
#include <gnuradio/otfsftn/kernel/plan_request.h>

#include <map>

namespace
{
using namespace gr::otfsftn::kernel;
using format_holder = std::shared_ptr<air_format>;
using plan_holder = std::shared_ptr<air_plan>;

plan_holder make_plan(format_holder format, int id, int rate_index,
                      const input_array<uint8_t>& bits, const input_array<float>& powers,
                      const std::vector<input_array<cfloat>>& modes)
{
    // Slots that are given the same array share one copy of it.
    std::map<const cfloat*, air_plan::matrix> copies;
    std::vector<air_plan::matrix> matrices;
    for (const auto& rows : modes) {
        auto& copy = copies[rows.data()];
        if (!copy)
            copy = std::make_shared<std::vector<cfloat>>(to_vector(rows));
        matrices.push_back(copy);
    }
    return std::make_shared<air_plan>(format, id, rate_index, to_vector(bits), to_vector(powers),
                                      matrices);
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
        .def(
            "plain_response",
            [](const air_format& format, const input_array<double>& times) {
                std::vector<double> values = to_vector(times);
                for (auto& value : values)
                    value = format.pulse().response(value, pulse_kind::plain);
                return to_array(values);
            },
            "times"_a, "The whitened receiver output, so many symbols after an RRC pulse.");

    py::class_<air_plan, plan_holder>(m, "air_plan", "How a burst is coded, mapped and precoded.")
        .def(py::init<format_holder, int, int>(), "format"_a.none(false), "bits_per_symbol"_a,
             "rate_index"_a)
        .def(py::init(&make_plan), "format"_a.none(false), "id"_a, "rate_index"_a, "bits"_a,
             "powers"_a, "modes"_a = std::vector<input_array<cfloat>>(),
             "Each matrix has one mode a row.")
        .def_property_readonly("id", &air_plan::id)
        .def_property_readonly("rate_index", &air_plan::rate_index)
        .def_property_readonly("coded_bits", &air_plan::coded_bits)
        .def_property_readonly("payload_bytes", &air_plan::payload_bytes)
        .def_property_readonly("bits", [](const air_plan& plan) { return to_array(plan.bits()); })
        .def_property_readonly("amplitudes",
                               [](const air_plan& plan) { return to_array(plan.amplitudes()); });

    py::list rates;
    for (const auto rate : air_code_rates)
        rates.append(py::make_tuple(rate.numerator, rate.denominator));
    m.attr("air_code_rates") = rates;
    m.attr("air_version") = air_version;
}

void bind_messages(py::module_& m)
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

    using request = plan_request;
    py::class_<request> message(m, "plan_request", "The feedback message.");
    py::enum_<request::precoder>(message, "precoder")
        .value("none", request::precoder::none)
        .value("fast", request::precoder::fast)
        .value("evd", request::precoder::evd)
        .value("evd_uniform", request::precoder::evd_uniform)
        .value("optimal", request::precoder::optimal);
    message.def(py::init<>())
        .def_readwrite("kind", &request::kind)
        .def_readwrite("rate_index", &request::rate_index)
        .def_readwrite("bits_per_symbol", &request::bits_per_symbol)
        .def_readwrite("session", &request::session)
        .def_readwrite("counter", &request::counter)
        .def_readwrite("plan_id", &request::plan_id)
        .def_readwrite("snr", &request::snr)
        .def_readwrite("coded_bits", &request::coded_bits)
        .def_property(
            "cells",
            [](const request& self) {
                return py::array_t<uint8_t>({self.cells.size(), size_t{2}},
                                            reinterpret_cast<const uint8_t*>(self.cells.data()));
            },
            [](request& self, const input_array<uint8_t>& rows) {
                self.cells.clear();
                for (py::ssize_t i = 0; i + 2 <= rows.size(); i += 2)
                    self.cells.push_back({rows.data()[i], rows.data()[i + 1]});
            })
        .def_property(
            "paths",
            [](const request& self) {
                return py::array_t<int16_t>({self.paths.size(), size_t{4}},
                                            reinterpret_cast<const int16_t*>(self.paths.data()));
            },
            [](request& self, const input_array<int16_t>& rows) {
                self.paths.clear();
                for (const int16_t* row = rows.data(); row + 4 <= rows.data() + rows.size();
                     row += 4)
                    self.paths.push_back({row[0], row[1], row[2], row[3]});
            })
        .def("pack", [](const request& self) { return to_bytes(self.pack()); })
        .def_static(
            "parse",
            [](const py::bytes& message) {
                const auto bytes = from_bytes(message);
                return request::parse(bytes.data(), bytes.size());
            },
            "bytes"_a);
}

const binding air([](py::module_& m) {
    bind_format(m);
    bind_messages(m);
    m.def(
        "flattening_taps",
        [](const std::vector<float>& rrc_taps, int sps) {
            return to_array(air_pulse(rrc_taps, sps).flattening_taps());
        },
        "rrc_taps"_a, "sps"_a, "The symbol-rate filter that flattens this pulse's spectrum.");
});

} // namespace
