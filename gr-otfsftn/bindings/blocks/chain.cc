// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"
#include "blocks/common/burst_clock.h"
#include "blocks/stages.h"

#include <gnuradio/otfsftn/receiver_back.h>
#include <gnuradio/otfsftn/fused_transmitter.h>
#include <gnuradio/otfsftn/receiver_front.h>

namespace
{
using namespace gr::otfsftn;

std::optional<std::vector<uint8_t>> pdu_from_python(py::handle value)
{
    if (value.is_none())
        return std::nullopt;
    return from_bytes(py::reinterpret_borrow<py::object>(value));
}

void bind_transmitter(py::module_& m)
{
    using request = fused_transmitter::request;
    using box = fused_transmitter::request_box;
    py::class_<request>(m, "request")
        .def_property_readonly("bytes", [](const request& self) { return to_bytes(self.bytes); })
        .def_readonly("reciprocal", &request::reciprocal);
    py::class_<box, std::shared_ptr<box>>(m, "request_box")
        .def("take", &box::take, "timeout"_a, without_gil())
        .def("dropped", &box::dropped);

    block_class<fused_transmitter>(m, "fused_transmitter", "PDUs in, bursts of samples out.")
        .def(py::init([](std::shared_ptr<kernel::transmitter> sender, double sample_rate,
                         const py::object& source, bool gather, bool stream, bool continuous,
                         size_t flush) {
                 return fused_transmitter::make(sender, sample_rate,
                                                source.is_none()
                                                    ? fused_transmitter::pdu_source()
                                                    : from_any_thread(source, pdu_from_python),
                                                {gather, stream, continuous, flush});
             }),
             "sender"_a, "sample_rate"_a, "source"_a = py::none(), "gather"_a = false,
             "stream"_a = false, "continuous"_a = false, "flush"_a = burst_clock::default_flush)
        .def_readonly_static("default_flush", &burst_clock::default_flush)
        .def(
            "send",
            [](fused_transmitter& self, const py::bytes& pdu, double timeout) {
                auto bytes = from_bytes(pdu);
                py::gil_scoped_release release;
                return self.send(std::move(bytes), timeout);
            },
            "pdu"_a, "timeout"_a)
        .def("close", &fused_transmitter::close)
        .def("dropped", &fused_transmitter::dropped)
        .def("requests", &fused_transmitter::requests);
}

const binding chain([](py::module_& m) {
    bind_transmitter(m);
    m.def(
        "owners", [](gr::basic_block& block) { return block.weak_from_this().use_count(); },
        "block"_a, "How many pointers hold this block.");

    block_class<receiver_front>(m, "receiver_front", "Samples in, whitened bursts out.")
        .def(py::init([](std::shared_ptr<kernel::air_format> format) {
                 return receiver_front::make(format);
             }),
             "format"_a.none(false))
        .def("statistics", &receiver_front::statistics);

    using box = receiver_back::reception_box;
    py::class_<box, std::shared_ptr<box>>(m, "reception_box")
        .def("take", &box::take, "timeout"_a, without_gil())
        .def("dropped", &box::dropped);
    block_class<receiver_back>(m, "receiver_back", "Whitened bursts in, checked PDUs out.")
        .def(py::init(&receiver_back::make), "receiver"_a, "symbol_rate"_a, "view_interval"_a,
             "frame"_a = pmt::PMT_NIL)
        .def("refused_plans", &receiver_back::refused_plans)
        .def("receptions", &receiver_back::receptions)
        .def("set_reporting", &receiver_back::set_reporting, "all"_a)
        .def(
            "send_feedback",
            [](receiver_back& self, const py::bytes& request) {
                self.send_feedback(from_bytes(request));
            },
            "request"_a);

    py::class_<fused_receiver, receiver_back, std::shared_ptr<fused_receiver>>(
        m, "fused_receiver", "Samples in, checked PDUs out.")
        .def(py::init([](std::shared_ptr<kernel::receiver> receiver, pmt::pmt_t frame,
                         double view_interval, int threads, int max_passes, bool stream,
                         std::optional<bool> real_time) {
                 return fused_receiver::make(receiver, {receiver->format(), frame}, view_interval,
                                             {threads, max_passes, stream, real_time});
             }),
             "receiver"_a.none(false), "frame"_a, "view_interval"_a, "threads"_a, "max_passes"_a,
             "stream"_a, "real_time"_a)
        .def("weak", &weak_block<fused_receiver>)
        .def("statistics", &fused_receiver::statistics)
        .def("set_max_passes", &fused_receiver::set_max_passes, "max_passes"_a)
        .def("set_pacing", &fused_receiver::set_pacing, "paces"_a)
        .def("note_answered", &fused_receiver::note_answered, "receptions"_a)
        .def("shed_bursts", &fused_receiver::shed_bursts);
});

} // namespace
