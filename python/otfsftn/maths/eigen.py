# SPDX-License-Identifier: GPL-3.0-or-later
"""Eigenvectors that every host agrees on.

Eigenvectors are free up to a phase, and up to any rotation where eigenvalues repeat. So the basis
is S U, where U belongs to S K S for a fixed diagonal S very near the identity. That separates
repeated eigenvalues, and S U still diagonalises K exactly. Each vector is then turned until its
product with a fixed probe is real and positive.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from .._kernels import tridiagonal_form
from .blas import blas_threads

#: The exact precoders: the paper's with and without power allocation, and the generalised one.
PRECODERS = ("evd", "evd-uniform", "optimal")

_TIE_BREAK = 1e-4
# Relative to the largest eigenvalue. Below this, one is rounding error.
_ZERO_GAIN = 1e-12
# Likewise. Single-precision samples cannot carry data on a weaker mode.
_USABLE_GAIN = 1e-6
_REFLECTORS_PER_BLOCK = 96
# Eigenvalues closer than this, relative to the largest, need LAPACK's care for clusters.
_CLUSTER = 1e-13


def check_precoder(precoder: str) -> None:
    if precoder not in PRECODERS:
        raise ValueError(f"an exact precoder is one of {', '.join(PRECODERS)}, not {precoder!r}")


def fixed_noise(size: int) -> NDArray[np.float64]:
    """Values spread over [0, 1) by SplitMix64, which no library version can change."""
    x = np.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return ((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def probe(size: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * fixed_noise(size))


def tie_breaker(size: int) -> NDArray[np.float64]:
    """The diagonal of S: evenly spaced values around 1, shuffled."""
    return 1 + _TIE_BREAK * (np.argsort(fixed_noise(size)) - (size - 1) / 2) / size


def without_rounding_error(gains: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(gains > _ZERO_GAIN * gains.max(), gains, 0.0)


def usable_modes(gains: NDArray[np.float64]) -> NDArray[np.bool_]:
    return gains > _USABLE_GAIN * gains.max()


def exact_modes(
    gram: ArrayLike, energy: ArrayLike, precoder: str
) -> tuple[NDArray[np.complex128], NDArray[np.float64], NDArray[np.float64]]:
    """The modes of a small dense system: BᴴB u = ξ u, or BᴴB u = ξ E u for "optimal".

    Args:
        gram: BᴴB = Hᴴ G⁻¹ H, Hermitian, of shape (n, n).
        energy: E, positive definite, of shape (n, n).
        precoder: One of `PRECODERS`.

    Returns:
        The basis U, (n, n), with a mode in each column; the gains ξ, (n,), descending; and the
        costs φ = diag(Uᴴ E U), (n,).
    """
    check_precoder(precoder)
    gram, energy = np.asarray(gram, complex), np.asarray(energy)
    scale = tie_breaker(len(gram))
    to_symbols = np.diag(scale)
    if precoder == "optimal":
        to_symbols = scipy.linalg.solve_triangular(scipy.linalg.cholesky(energy), to_symbols)
    gains, vectors = scipy.linalg.eigh(to_symbols.conj().T @ gram @ to_symbols)
    vectors = vectors[:, ::-1]
    basis = to_symbols @ (vectors * np.exp(-1j * np.angle(probe(len(gram)).conj() @ vectors)))
    costs = np.einsum("ij,ij->j", basis.conj(), energy @ basis).real
    return basis, without_rounding_error(gains[::-1]), costs


class Eigensystem:
    """K = U diag(values) Uᴴ, with U = Q Z kept as factors.

    Q is the product of the reflectors that make K tridiagonal, and Z holds the real eigenvectors
    of that. They are found in double precision, which fixes them, and kept in single.
    panel(first) gives some columns of K from first on, down to their last diagonal entry.
    """

    def __init__(self, size: int, panel: Callable[[int], NDArray[np.complex128]]) -> None:
        self.form = tridiagonal_form(size, panel, blas_threads())
        self._bands = self.form.diagonal, self.form.beside
        ascending = self._bands[0]
        if size > 1:
            ascending = scipy.linalg.eigvalsh_tridiagonal(*self._bands, lapack_driver="sterf")
        self._unrounded = ascending[::-1]
        self.values = without_rounding_error(self._unrounded)

    @cached_property
    def real_vectors(self) -> NDArray[np.float32]:
        """Zᵀ."""
        gaps = -np.diff(self.values[usable_modes(self.values)])
        if (gaps < _CLUSTER * self.values[0]).any():
            return scipy.linalg.eigh_tridiagonal(*self._bands)[1].T[::-1].astype(np.float32)
        return self.form.vectors(self._unrounded)

    def vectors(self) -> NDArray[np.complex64]:
        """U, each column up to its phase. It costs as much as all the rest."""
        vectors = self.real_vectors.T.astype(np.complex64, order="C")
        taus, reflectors = self.form.tau, self.form.reflectors
        for start in range(0, taus.size, _REFLECTORS_PER_BLOCK)[::-1]:
            chosen = slice(start, start + _REFLECTORS_PER_BLOCK)
            tau, parts = taus[chosen], reflectors[chosen, :, start + 1 :]
            v = (parts[:, 0] + np.complex64(1j) * parts[:, 1]).T
            adjoint = v.conj().T
            # The block's product is I - V T Vᴴ, with this triangular T.
            coupling = tau[:, None] * (adjoint @ v)
            t = scipy.linalg.solve_triangular(coupling, np.diag(tau), unit_diagonal=True)
            rows = vectors[start + 1 :]
            # BLAS subtracts in place from the transpose, which is in its own order.
            scipy.linalg.blas.cgemm(
                -1, (t @ (adjoint @ rows)).T, v, 1, rows.T, trans_b=1, overwrite_c=1
            )
        return vectors
