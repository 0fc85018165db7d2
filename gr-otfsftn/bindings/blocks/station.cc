// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"
#include "blocks/station/station_ends.h"
#include "blocks/tags/plain.h"

namespace
{
using namespace gr::otfsftn;

void bind_exchange(py::module_& m)
{
    using self = station_exchange;
    py::class_<self, std::shared_ptr<self>>(m, "station_exchange")
        .def(py::init([](double sample_rate, size_t most_waiting, std::optional<bool> timed) {
                 return std::make_shared<self>(self::settings{sample_rate, most_waiting, timed});
             }),
             "sample_rate"_a, "most_waiting"_a, "timed"_a)
        .def_property_readonly("is_real_time", &self::is_real_time)
        .def_property_readonly("is_timed", &self::is_timed)
        .def_property_readonly("backlog", &self::backlog)
        .def_property_readonly("dropped_samples",
                               [](const self& s) { return s.dropped_samples.load(); })
        .def("take_packets",
             [](self& s) {
                 py::list taken;
                 for (const auto& packet : s.packets.take(0))
                     taken.append(to_bytes(packet));
                 return taken;
             })
        .def(
            "take_heard",
            [](self& s, double wait) -> py::object {
                const auto heard = (py::gil_scoped_release(), s.take_heard(wait));
                if (!heard)
                    return py::none();
                return py::make_tuple(heard->position, to_array(heard->samples));
            },
            "wait"_a)
        .def("note_answered", &self::note_answered)
        .def("radio_position", &self::radio_position, "wanted"_a, "wait"_a, without_gil())
        .def("await_room", &self::await_room, "wait"_a, without_gil())
        .def(
            "put",
            [](self& s, uint64_t position, const input_array<gr_complex>& samples) {
                s.put({position, to_vector(samples)});
            },
            "position"_a, "samples"_a)
        .def("end_input", &self::end_input);
}

const binding station([](py::module_& m) {
    bind_exchange(m);
    block_class<station_inlet>(m, "station_inlet", "A station's input.")
        .def(py::init(&station_inlet::make), "exchange"_a.none(false), "receiver"_a.none(false),
             "symbol_rate"_a, "view_interval"_a, "real_time"_a)
        .def("publish", &station_inlet::publish, "port"_a, "message"_a)
        .def(
            "deliver",
            [](station_inlet& self, const py::bytes& packet) {
                self.publish("pdus", bytes_pdu(pmt::make_dict(), from_bytes(packet)));
            },
            "packet"_a)
        .def("dropped", &station_inlet::dropped);
    block_class<station_outlet>(m, "station_outlet", "A station's output.")
        .def(py::init(&station_outlet::make), "exchange"_a.none(false));
});

} // namespace
