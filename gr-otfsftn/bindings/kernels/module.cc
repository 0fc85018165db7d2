// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include <gnuradio/otfsftn/kernel/numerics/instruction_set.h>

PYBIND11_MODULE(_kernels, module)
{
    namespace kernel = gr::otfsftn::kernel;
    module.doc() = "Per-sample and per-bit kernels. They know nothing of GNU Radio.";
    module.def("instruction_set", &kernel::instruction_set, "The one that the kernels run on.");
    module.def("instruction_sets", &kernel::instruction_sets,
               "The vector instruction sets that this build and this processor share, best first.");
    module.def("use_instruction_set", &kernel::use_instruction_set, "name"_a,
               "Runs all kernels on one of instruction_sets(). Call it while none runs.");
    for (const auto bind : binding::all())
        bind(module);
}
