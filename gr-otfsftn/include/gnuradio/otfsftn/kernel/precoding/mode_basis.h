// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/numerics/tridiagonal.h>

#include <memory>
#include <vector>

namespace gr::otfsftn::kernel
{

/// A frame's modes: the paper's U and D, each joined with its half of the OTFS transform.
/// Threads may share one. Inputs and outputs hold size() items a frame and must not overlap.
class mode_basis
{
public:
    virtual ~mode_basis() = default;

    /// The symbols of a frame, M N.
    virtual size_t size() const = 0;

    /// From modes, already scaled by their amplitudes, to time-domain symbols.
    virtual void precode(const cfloat* x, cfloat* s, size_t frames = 1) const = 0;

    /// From the matched filter's output to modes.
    virtual void equalize(const cfloat* z, cfloat* y, size_t frames = 1) const = 0;
};

/// Unitary DFT bins, which the equaliser multiplies by the weights.
std::shared_ptr<mode_basis> make_fourier_basis(std::vector<cfloat> weights);

/// A square matrix in compressed rows, the columns of each in rising order.
template <typename T>
struct sparse_rows {
    /// where each row begins, and then the number of values
    std::vector<int> starts;
    std::vector<int> columns; ///< of each value
    std::vector<T> values;    ///< row after row
};

/// The precoder is W = inv(Le^T) S Q Z T, and the equaliser W^H H^H inv(Lg Lg^T).
/// T is diagonal: it turns each column of Q Z until its product with the probe is positive.
struct eigen_factors {
    std::shared_ptr<const tridiagonal_form> form; ///< Q
    std::vector<float> vectors;                   ///< Z, one column after the other
    std::vector<cfloat> probe;                    ///< fixes each mode's phase
    std::vector<double> scale;                    ///< the diagonal of S
    sparse_rows<cdouble> adjoint;                 ///< H^H
    sparse_rows<double> noise_factor;             ///< Lg, lower triangular
    sparse_rows<double> energy_factor;            ///< Le, lower triangular
};

std::shared_ptr<mode_basis> make_eigen_basis(eigen_factors factors);

} // namespace gr::otfsftn::kernel
