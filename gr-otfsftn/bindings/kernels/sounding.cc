// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include "kernels/sounding/scatter_fitter.h"

namespace
{
using namespace gr::otfsftn::kernel;
using releasing_gil = py::call_guard<py::gil_scoped_release>;

py::list listed_snapshots(const sounded_burst& sounded)
{
    py::list all;
    for (const auto& [time, paths] : sounded.snapshots) {
        std::vector<cdouble> gains;
        std::vector<double> delays, dopplers, drifts;
        for (const auto& path : paths) {
            gains.push_back(path.gain);
            delays.push_back(path.delay);
            dopplers.push_back(path.doppler);
            drifts.push_back(path.drift);
        }
        all.append(py::make_tuple(time, to_array(gains), to_array(delays), to_array(dopplers),
                                  to_array(drifts)));
    }
    return all;
}

const binding sounding([](py::module_& m) {
    py::class_<sounded_burst>(m, "sounded_burst")
        .def_property_readonly("found", [](const sounded_burst& self) { return self.burst.found; })
        .def_readonly("pilot_spacing", &sounded_burst::pilot_spacing)
        .def_property_readonly("has_paths",
                               [](const sounded_burst& self) { return !self.snapshots.empty(); })
        .def_readonly("snr", &sounded_burst::snr)
        .def_readonly("prediction_errors", &sounded_burst::prediction_errors)
        .def("snapshots", listed_snapshots, "Each is a time, gains, delays, Dopplers and drifts.");
    py::class_<channel_sounder>(m, "channel_sounder")
        .def(py::init<std::shared_ptr<air_format>, std::optional<int>>(), "format"_a.none(false),
             "sender"_a)
        .def_readonly_static("ages", &channel_sounder::ages)
        .def_readonly("sender", &channel_sounder::sender)
        .def_readonly("bad_headers", &channel_sounder::bad_headers)
        .def_readonly("others", &channel_sounder::others)
        .def("add", &channel_sounder::add, "burst"_a, "end"_a, releasing_gil())
        .def("flush", &channel_sounder::flush);
    py::class_<scatter_fitter>(m, "scatter_fitter")
        .def(py::init<std::shared_ptr<air_format>>(), "format"_a.none(false))
        .def("fit", &scatter_fitter::fit, "sounded"_a, releasing_gil());
});

} // namespace
