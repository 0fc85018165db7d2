// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>
#include <string>
#include <vector>

namespace py = pybind11;
using namespace pybind11::literals;

/// A file's part of its extension module. Defining one at namespace scope adds it to the module.
struct binding {
    using function = void (*)(py::module_&);

    explicit binding(function bind) { all().push_back(bind); }

    static std::vector<function>& all()
    {
        static std::vector<function> functions;
        return functions;
    }
};

/// A contiguous NumPy argument, converted to T where needed.
template <typename T>
using input_array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <typename T>
void require_size(const input_array<T>& array, size_t size, const char* name)
{
    if (static_cast<size_t>(array.size()) != size)
        throw std::invalid_argument(std::string(name) + " has " + std::to_string(array.size()) +
                                    " items, expected " + std::to_string(size));
}

template <typename T>
py::array_t<T> to_array(const std::vector<T>& values)
{
    return py::array_t<T>(values.size(), values.data());
}

template <typename T>
std::vector<T> to_vector(const input_array<T>& array)
{
    return {array.data(), array.data() + array.size()};
}

template <typename Bytes>
py::bytes to_bytes(const Bytes& bytes)
{
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

inline std::vector<uint8_t> from_bytes(const py::bytes& bytes)
{
    const std::string_view view(bytes);
    return {view.begin(), view.end()};
}
