// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.h"

#include "kernels/numerics/eigensystem.h"

#include <gnuradio/otfsftn/kernel/precoding/mode_basis.h>

namespace
{

using namespace gr::otfsftn::kernel;

/// From a scipy.sparse.csr_matrix.
template <typename T>
sparse_rows<T> to_rows(const py::object& matrix)
{
    return {to_vector(input_array<int>(matrix.attr("indptr"))),
            to_vector(input_array<int>(matrix.attr("indices"))),
            to_vector(input_array<T>(matrix.attr("data")))};
}

std::shared_ptr<tridiagonal_form> reduce(size_t n, const py::function& panel, size_t threads)
{
    input_array<cdouble> entries;
    py::gil_scoped_release release;
    const auto next_panel = [&](size_t first) {
        py::gil_scoped_acquire acquire;
        entries = panel(first);
        if (entries.ndim() != 2 || size_t(entries.shape(0)) != first + entries.shape(1))
            throw std::invalid_argument(
                "a panel must hold the rows down to its last column's diagonal");
        return matrix_panel{entries.data(), size_t(entries.shape(1))};
    };
    return std::make_shared<tridiagonal_form>(tridiagonalize(n, next_panel, threads));
}

py::array_t<float> vectors(const tridiagonal_form& form, const input_array<double>& eigenvalues)
{
    const auto values = to_vector(eigenvalues);
    py::array_t<float> result({values.size(), form.size()});
    float* out = result.mutable_data();
    {
        py::gil_scoped_release release;
        tridiagonal_vectors(form, values, out);
    }
    return result;
}

py::tuple eigenpairs(const tridiagonal_form& form)
{
    const auto values = tridiagonal_values(form);
    py::array_t<float> rows({form.size(), form.size()});
    orthogonal_vectors(form, values, -INFINITY, rows.mutable_data());
    return py::make_tuple(to_array(values), rows);
}

/// Applies a transform to each row.
template <void (mode_basis::*transform)(const cfloat*, cfloat*, size_t) const>
py::array_t<cfloat> by_frame(const mode_basis& basis, const input_array<cfloat>& frames)
{
    const size_t n = basis.size();
    if (frames.ndim() == 0 || size_t(frames.shape(frames.ndim() - 1)) != n)
        throw std::invalid_argument("the last axis must hold a frame of " + std::to_string(n) +
                                    " symbols");
    py::array_t<cfloat> result(std::vector(frames.shape(), frames.shape() + frames.ndim()));
    cfloat* out = result.mutable_data();
    {
        py::gil_scoped_release release;
        (basis.*transform)(frames.data(), out, frames.size() / n);
    }
    return result;
}

const binding precoding([](py::module_& m) {
    py::class_<tridiagonal_form, std::shared_ptr<tridiagonal_form>>(m, "tridiagonal_form")
        .def(py::init(&reduce), "size"_a, "panel"_a, "threads"_a = 1,
             "panel(first) gives some columns from first on, down to the diagonal.")
        .def_property_readonly("diagonal", [](tridiagonal_form& f) { return to_array(f.diagonal); })
        .def_property_readonly("beside", [](tridiagonal_form& f) { return to_array(f.beside); })
        .def_property_readonly("tau", [](tridiagonal_form& f) { return to_array(f.tau); })
        .def_property_readonly("reflectors",
                               [](const py::object& self) {
                                   const auto& f = self.cast<const tridiagonal_form&>();
                                   return py::array_t<float>({f.size() - 1, size_t(2), f.size()},
                                                             f.reflectors.data(), self);
                               })
        .def("vectors", &vectors, "eigenvalues"_a, "One eigenvector of T a row.")
        .def("eigenpairs", &eigenpairs, "The eigenvalues of T, falling, and orthogonal vectors.");

    py::class_<mode_basis, std::shared_ptr<mode_basis>>(m, "mode_basis")
        .def("size", &mode_basis::size)
        .def("precode", &by_frame<&mode_basis::precode>, "modes"_a)
        .def("equalize", &by_frame<&mode_basis::equalize>, "received"_a);

    m.def(
        "fourier_basis",
        [](const input_array<cfloat>& weights) { return make_fourier_basis(to_vector(weights)); },
        "weights"_a);
    m.def(
        "eigen_basis",
        [](std::shared_ptr<tridiagonal_form> form, const input_array<float>& vectors,
           const input_array<cfloat>& probe, const input_array<double>& scale,
           const py::object& adjoint, const py::object& noise, const py::object& energy) {
            return make_eigen_basis({form, to_vector(vectors), to_vector(probe), to_vector(scale),
                                     to_rows<cdouble>(adjoint), to_rows<double>(noise),
                                     to_rows<double>(energy)});
        },
        "form"_a, "vectors"_a, "probe"_a, "scale"_a, "adjoint"_a, "noise_factor"_a,
        "energy_factor"_a);
});

} // namespace
