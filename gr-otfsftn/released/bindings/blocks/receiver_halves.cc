// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/block_binding.h"

#include <gnuradio/otfsftn/receiver_back.h>
#include <gnuradio/otfsftn/receiver_front.h>

namespace
{
using namespace gr::otfsftn;

const binding receiver_halves([](py::module_& m) {
    block_class<receiver_front>(m, "receiver_front", "Samples in, whitened bursts out.")
        .def(py::init([](std::shared_ptr<kernel::air_format> format) {
                 return receiver_front::make(format);
             }),
             "format"_a.none(false))
        .def("statistics", &receiver_front::statistics);
    receiving_class<receiver_back>(m, "receiver_back", "Whitened bursts in, checked PDUs out.")
        .def(py::init(&receiver_back::make), "receiver"_a, "symbol_rate"_a, "view_interval"_a,
             "frame"_a = pmt::PMT_NIL);
});

} // namespace
