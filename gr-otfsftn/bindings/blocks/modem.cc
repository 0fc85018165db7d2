// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/block_binding.h"

#include <gnuradio/otfsftn/burst_decoder.h>
#include <gnuradio/otfsftn/burst_encoder.h>
#include <gnuradio/otfsftn/burst_synchronizer.h>

namespace
{
using namespace gr::otfsftn;
using without_gil = py::call_guard<py::gil_scoped_release>;

std::optional<std::vector<uint8_t>> pdu_from_python(py::handle value)
{
    if (value.is_none())
        return std::nullopt;
    return from_bytes(py::reinterpret_borrow<py::object>(value));
}

void bind_encoder(py::module_& m)
{
    using request = burst_encoder::request;
    using box = burst_encoder::request_box;
    py::class_<request>(m, "request")
        .def_property_readonly("bytes", [](const request& self) { return to_bytes(self.bytes); })
        .def_readonly("reciprocal", &request::reciprocal);
    py::class_<box, std::shared_ptr<box>>(m, "request_box")
        .def("take", &box::take, "timeout"_a, without_gil());

    block_class<burst_encoder>(m, "burst_encoder", "PDUs in, bursts of samples out.")
        .def(py::init([](std::shared_ptr<kernel::burst_sender> sender, double sample_rate,
                         const py::object& source) {
                 return burst_encoder::make(sender, sample_rate,
                                            source.is_none()
                                                ? burst_encoder::pdu_source()
                                                : from_any_thread(source, pdu_from_python));
             }),
             "sender"_a, "sample_rate"_a, "source"_a = py::none())
        .def(
            "send",
            [](burst_encoder& self, const py::bytes& pdu, double timeout) {
                auto bytes = from_bytes(pdu);
                py::gil_scoped_release release;
                return self.send(std::move(bytes), timeout);
            },
            "pdu"_a, "timeout"_a)
        .def("close", &burst_encoder::close)
        .def("dropped", &burst_encoder::dropped)
        .def("requests", &burst_encoder::requests);
}

const binding modem([](py::module_& m) {
    bind_encoder(m);
    m.def(
        "owners", [](gr::basic_block& block) { return block.weak_from_this().use_count(); },
        "block"_a, "How many pointers hold this block.");

    block_class<burst_synchronizer>(m, "burst_synchronizer", "Samples in, whitened bursts out.")
        .def(py::init([](std::shared_ptr<kernel::air_format> format) {
                 return burst_synchronizer::make(format);
             }),
             "format"_a.none(false))
        .def("statistics", &burst_synchronizer::statistics);

    using box = burst_decoder::reception_box;
    py::class_<box, std::shared_ptr<box>>(m, "reception_box")
        .def("take", &box::take, "timeout"_a, without_gil());
    block_class<burst_decoder>(m, "burst_decoder", "Whitened bursts in, checked PDUs out.")
        .def(py::init(&burst_decoder::make), "receiver"_a, "symbol_rate"_a, "view_interval"_a)
        .def("receptions", &burst_decoder::receptions)
        .def("set_reporting", &burst_decoder::set_reporting, "all"_a)
        .def(
            "send_feedback",
            [](burst_decoder& self, const py::bytes& request) {
                self.send_feedback(from_bytes(request));
            },
            "request"_a);
});

} // namespace
