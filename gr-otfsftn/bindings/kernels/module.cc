// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include <gnuradio/otfsftn/kernel/numerics/instruction_set.h>

PYBIND11_MODULE(_kernels, module)
{
    namespace kernel = gr::otfsftn::kernel;
    module.doc() = "Per-sample and per-bit kernels. They know nothing of GNU Radio.";
    module.def("instruction_set", &kernel::instruction_set);
    module.def("instruction_sets", &kernel::instruction_sets);
    module.def("use_instruction_set", &kernel::use_instruction_set, "name"_a);
    for (const auto bind : binding::all())
        bind(module);
}
