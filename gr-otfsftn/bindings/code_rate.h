// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "binding.h"

#include <gnuradio/otfsftn/kernel/coding/segmented_code.h>

namespace pybind11::detail
{

/// A code rate is a fractions.Fraction in Python. A (numerator, denominator) pair is taken too.
template <>
struct type_caster<gr::otfsftn::kernel::code_rate> {
    PYBIND11_TYPE_CASTER(gr::otfsftn::kernel::code_rate, const_name("fractions.Fraction"));

    bool load(handle source, bool convert)
    {
        auto terms = reinterpret_borrow<object>(source);
        if (hasattr(source, "numerator") && hasattr(source, "denominator"))
            terms = make_tuple(source.attr("numerator"), source.attr("denominator"));
        make_caster<std::pair<int, int>> pair;
        if (!pair.load(terms, convert))
            return false;
        std::tie(value.numerator, value.denominator) = cast_op<std::pair<int, int>>(pair);
        return true;
    }

    static handle cast(gr::otfsftn::kernel::code_rate rate, return_value_policy, handle)
    {
        const auto fraction = module_::import("fractions").attr("Fraction");
        return fraction(rate.numerator, rate.denominator).release();
    }
};

} // namespace pybind11::detail
