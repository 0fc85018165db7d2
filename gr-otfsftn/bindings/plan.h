// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "binding.h"

#include <gnuradio/otfsftn/kernel/precoding/frame_plan.h>

/// The kernel of a Plan, or that kernel itself. None gives null.
inline gr::otfsftn::kernel::plan_ptr to_plan(py::handle plan)
{
    using gr::otfsftn::kernel::frame_plan;
    if (plan.is_none())
        return nullptr;
    const py::object kernel = py::hasattr(plan, "precoder")
                                  ? plan.attr("kernel")
                                  : py::reinterpret_borrow<py::object>(plan);
    if (!py::isinstance<frame_plan>(kernel))
        throw py::type_error(std::string("expected a Plan, not ") + Py_TYPE(plan.ptr())->tp_name);
    return kernel.cast<std::shared_ptr<frame_plan>>();
}

/// From a FrameConfig.
inline gr::otfsftn::kernel::frame_shape to_shape(py::handle frame)
{
    return {frame.attr("symbols").cast<size_t>(), frame.attr("prefix").cast<size_t>(),
            frame.attr("sps").cast<int>(),
            to_vector(frame.attr("pulse_taps")().cast<input_array<float>>()),
            frame.attr("M").cast<size_t>()};
}
