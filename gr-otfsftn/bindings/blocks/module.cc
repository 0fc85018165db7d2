// SPDX-License-Identifier: GPL-3.0-or-later
#include "block_binding.h"

PYBIND11_MODULE(_blocks, module)
{
    module.doc() = "The C++ blocks.";
    // These register the base classes and the kernel types that the blocks take.
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.otfsftn._kernels");
    py::module_::import("atexit").attr("register")(
        py::cpp_function(&python_gate::close, py::call_guard<py::gil_scoped_release>()));
    for (const auto bind : binding::all())
        bind(module);
}
