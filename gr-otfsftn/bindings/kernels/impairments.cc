// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include "kernels/channel/impairments.h"

namespace
{
using namespace gr::otfsftn::kernel;

auto on_a_copy(void (impairments::*side)(cfloat*, size_t))
{
    return [side](impairments& self, const input_array<cfloat>& samples) {
        py::array_t<cfloat> copy(samples.size(), samples.data());
        (self.*side)(copy.mutable_data(), copy.size());
        return copy;
    };
}

const binding faults([](py::module_& m) {
    py::class_<impairments>(m, "impairments", "The faults of two radios and of their band.")
        .def(py::init<const impairments::settings&, double, uint64_t>(), "settings"_a,
             "sample_rate"_a, "seed"_a = 0)
        .def("transmit", on_a_copy(&impairments::transmit), "samples"_a,
             "The next samples, with the transmitter's faults.")
        .def("receive", on_a_copy(&impairments::receive), "samples"_a,
             "The next samples, with the faults of the band and the receiver.");
});

} // namespace
