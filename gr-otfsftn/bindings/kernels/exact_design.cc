// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include "kernels/precoding/allocation.h"
#include "kernels/precoding/exact_design.h"

namespace
{

using namespace gr::otfsftn::kernel;

/// A read-only view, with one mode a row, that keeps the matrix alive.
py::array view_of_modes(const frame_plan::matrix& modes, int n)
{
    const py::capsule owner(new frame_plan::matrix(modes),
                            [](void* held) { delete static_cast<frame_plan::matrix*>(held); });
    py::array_t<cfloat> view({n, n}, modes->data(), owner);
    view.attr("setflags")("write"_a = false);
    return view;
}

py::tuple design_frame(const air_format& format, const input_array<cdouble>& gains,
                       const input_array<double>& delays, const input_array<double>& dopplers,
                       const plan_request request)
{
    require_size(delays, gains.size(), "delays");
    require_size(dopplers, gains.size(), "dopplers");
    std::vector<channel_path> paths;
    for (py::ssize_t p = 0; p < gains.size(); ++p)
        paths.push_back({gains.data()[p], delays.data()[p], dopplers.data()[p]});
    exact_design design;
    {
        py::gil_scoped_release release;
        design = design_exactly(format, paths, request);
    }
    py::list modes;
    for (size_t s = 0; s < design.modes.size(); ++s)
        modes.append(view_of_modes(design.modes[s], format.slots()[s].payload));
    return py::make_tuple(py::tuple(modes), to_array(design.gains), to_array(design.bits),
                          to_array(design.powers));
}

const binding exact_designs([](py::module_& m) {
    m.def("design_exactly", &design_frame, "format"_a, "gains"_a, "delays"_a, "dopplers"_a,
          "request"_a,
          "Each slot's modes, one a row, and the frame's gains, bits and powers. The paths are in "
          "symbols and cycles per symbol. Raises ValueError if they allow no plan.");
    m.def(
        "allocate",
        [](const input_array<double>& gains, const input_array<double>& costs, int bits,
           size_t coded_bits, double code_rate, double noise, bool uniform) {
            const auto result = allocate(to_vector(gains), to_vector(costs),
                                         {bits, coded_bits, code_rate, noise, uniform});
            return py::make_tuple(to_array(result.bits), to_array(result.powers));
        },
        "gains"_a, "costs"_a, "bits"_a = 0, "coded_bits"_a = 0, "code_rate"_a = 1, "noise"_a = 0,
        "uniform"_a = false, "Bits and powers: one modulation or, if bits is 0, bit loading.");
});

} // namespace
