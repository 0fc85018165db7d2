// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"
#include "blocks/common/burst_clock.h"
#include "blocks/stages.h"

#include <gnuradio/otfsftn/fused_transmitter.h>

namespace
{
using namespace gr::otfsftn;

std::optional<std::vector<uint8_t>> pdu_from_python(py::handle value)
{
    if (value.is_none())
        return std::nullopt;
    return from_bytes(py::reinterpret_borrow<py::object>(value));
}

template <typename Box>
auto bind_mailbox(py::module_& m, const char* name)
{
    return py::class_<Box, std::shared_ptr<Box>>(m, name)
        .def("take", &Box::take, "timeout"_a, without_gil())
        .def("dropped", &Box::dropped);
}

void bind_transmitter(py::module_& m)
{
    using request = fused_transmitter::request;
    py::class_<request>(m, "request")
        .def_property_readonly("bytes", [](const request& self) { return to_bytes(self.bytes); })
        .def_readonly("reciprocal", &request::reciprocal);
    bind_mailbox<request_box>(m, "request_box")
        .def("post", [](request_box& box, const py::bytes& bytes) {
            box.post({from_bytes(bytes), false});
        });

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

    bind_mailbox<reception_box>(m, "reception_box");
    py::class_<feedback_box, std::shared_ptr<feedback_box>>(m, "feedback_box")
        .def(
            "take",
            [](feedback_box& box, double timeout) {
                const auto messages = (py::gil_scoped_release(), box.take(timeout));
                py::list taken;
                for (const auto& message : messages)
                    taken.append(to_bytes(message));
                return taken;
            },
            "timeout"_a);
    receiving_class<fused_receiver>(m, "fused_receiver", "Samples in, checked PDUs out.")
        .def(py::init([](std::shared_ptr<kernel::receiver> receiver, pmt::pmt_t frame,
                         double view_interval, int threads, int max_passes, bool stream,
                         std::optional<bool> real_time) {
                 return fused_receiver::make(receiver, {receiver->format(), frame}, view_interval,
                                             {threads, max_passes, stream, real_time});
             }),
             "receiver"_a.none(false), "frame"_a, "view_interval"_a, "threads"_a, "max_passes"_a,
             "stream"_a, "real_time"_a)
        .def("sent_feedback", &fused_receiver::sent_feedback)
        .def("statistics", &fused_receiver::statistics)
        .def("set_max_passes", &fused_receiver::set_max_passes, "max_passes"_a)
        .def("set_pacing", &fused_receiver::set_pacing, "paces"_a)
        .def("note_answered", &fused_receiver::note_answered, "receptions"_a)
        .def("shed_bursts", &fused_receiver::shed_bursts);
});

} // namespace
