// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"
#include "kernels/chain/peer_receiver.h"

namespace
{
using namespace gr::otfsftn::kernel;

const binding station([](py::module_& m) {
    using self = peer_receiver;
    using without_gil = py::call_guard<py::gil_scoped_release>;
    py::class_<self::strangers>(m, "strangers")
        .def_readonly("bursts", &self::strangers::bursts)
        .def_readonly("position", &self::strangers::position)
        .def_readonly("version", &self::strangers::version)
        .def_readonly("sender", &self::strangers::sender)
        .def_readonly("destination", &self::strangers::destination);
    py::class_<self::heard_burst>(m, "heard_burst")
        .def_readonly("position", &self::heard_burst::position)
        .def_readonly("outcome", &self::heard_burst::outcome);
    py::class_<self, std::shared_ptr<self>>(m, "peer_receiver", "A station's receiver.")
        .def(py::init<std::shared_ptr<air_format>, int, int>(), "format"_a.none(false), "address"_a,
             "peer"_a)
        .def_readonly("decoder", &self::decoder)
        .def("set_threads", &self::set_threads, "threads"_a, without_gil())
        .def(
            "push",
            [](self& receiver, const input_array<cfloat>& samples, uint64_t lost) {
                const py::gil_scoped_release release;
                receiver.push(samples.data(), samples.size(), lost);
            },
            "samples"_a, "lost"_a)
        .def("take", &self::take)
        .def("flush", &self::flush, without_gil())
        .def("statistics", &self::statistics)
        .def("others", &self::others);
});

} // namespace
