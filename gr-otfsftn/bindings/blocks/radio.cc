// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include <gnuradio/otfsftn/radio_monitor.h>

using gr::otfsftn::radio_monitor;

static const binding radio([](py::module_& module) {
    py::class_<radio_monitor, gr::sync_block, gr::block, gr::basic_block, radio_monitor::sptr>(
        module, "radio_monitor", "Counts underflows, late bursts, overflows and clipped samples.")
        .def(py::init(&radio_monitor::make), "clip_level"_a = 0.999f, "warn"_a = true)
        .def("counts", &radio_monitor::counts, "The count of each kind of fault, by name.");
});
