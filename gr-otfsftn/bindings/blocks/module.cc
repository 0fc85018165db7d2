// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

PYBIND11_MODULE(_blocks, module)
{
    module.doc() = "The C++ blocks.";
    // These register the base classes and the kernel types that the blocks take.
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.otfsftn._kernels");
    for (const auto bind : binding::all())
        bind(module);
}
