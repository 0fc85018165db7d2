# SPDX-License-Identifier: GPL-3.0-or-later
"""Eigenvectors that every host agrees on.

Eigenvectors are free up to a phase, and up to any rotation where eigenvalues repeat. So the basis
is S U, where U belongs to S K S for a fixed diagonal S very near the identity. That separates
repeated eigenvalues, and S U still diagonalises K exactly. Each vector is then turned until its
product with a fixed probe is real and positive.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

PRECODERS = ("evd", "evd-uniform", "optimal")

_TIE_BREAK = 1e-4
# Relative to the largest eigenvalue. Below this, one is rounding error.
_ZERO_GAIN = 1e-12
_REFLECTORS_PER_BLOCK = 96
# Products of two such values stay normal in single precision; denormals are slow.
_FLUSH = 1e-15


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


def exact_modes(
    gram: ArrayLike, energy: ArrayLike, precoder: str
) -> tuple[NDArray[np.complex128], NDArray[np.float64], NDArray[np.float64]]:
    """The basis (columns), gains ξ (descending) and costs φ for a small dense BᴴB and E."""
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


def _single(values: NDArray) -> NDArray:
    """A single-precision copy without values so small that they would become denormal."""
    single = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32, order="C")
    parts = single.view(np.float32)
    parts *= np.abs(parts) > _FLUSH
    return single


def _real_times(matrix: NDArray[np.float32], columns: NDArray[np.complex64]) -> NDArray:
    return (matrix @ columns.view(np.float32)).view(np.complex64)


class Eigensystem:
    """K = U diag(values) Uᴴ, with U = Q Z diag(phases) kept as factors and built on first use.

    Q is the product of the reflectors that make K tridiagonal, and Z holds the real eigenvectors
    of that. They are found in double precision, which fixes them, and kept in single.
    """

    def __init__(self, matrix: NDArray[np.complex128]) -> None:
        n = len(matrix)
        packed, self._diagonal, self._beside, self._tau, _ = scipy.linalg.lapack.zhetrd(
            matrix, lower=1, lwork=64 * n
        )
        self._reflectors = _single((np.tril(packed, -2) + np.eye(n, k=-1)).T[:-1])
        self._ascending = scipy.linalg.eigvalsh_tridiagonal(
            self._diagonal, self._beside, lapack_driver="sterf"
        )
        self.values = without_rounding_error(self._ascending[::-1])

    @cached_property
    def _blocks(self) -> list[tuple[int, NDArray, NDArray]]:
        """Q as a product of I - V T Vᴴ, each on the rows from some first one on."""
        blocks = []
        for start in range(0, len(self._tau), _REFLECTORS_PER_BLOCK):
            chosen = slice(start, start + _REFLECTORS_PER_BLOCK)
            v = np.ascontiguousarray(self._reflectors[chosen, start + 1 :].T)
            tau = self._tau[chosen]
            coupling = tau[:, None] * (v.conj().T @ v)
            t = scipy.linalg.solve_triangular(coupling, np.diag(tau), unit_diagonal=True)
            blocks.append((start + 1, v, _single(t)))
        return blocks

    @cached_property
    def _tridiagonal_vectors(self) -> NDArray[np.float32]:
        return _single(scipy.linalg.eigh_tridiagonal(self._diagonal, self._beside)[1][:, ::-1])

    @cached_property
    def _phases(self) -> NDArray[np.complex64]:
        return np.exp(1j * np.angle(self._project(probe(len(self.values))[:, None])))

    def _reflect(self, columns: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Q times columns, in place."""
        for first, v, t in reversed(self._blocks):
            columns[first:] -= v @ (t @ (v.conj().T @ columns[first:]))
        return columns

    def _project(self, columns: NDArray) -> NDArray[np.complex64]:
        """Zᵀ Qᴴ times columns. Working on their conjugate saves conjugating each block."""
        x = np.array(columns.conj(), np.complex64, order="C")
        for first, v, t in self._blocks:
            x[first:] -= (v @ (t.T @ (v.T @ x[first:])).conj()).conj()
        return _real_times(self._tridiagonal_vectors.T, x).conj()

    def vectors(self, which: slice) -> NDArray[np.complex64]:
        """Some columns of U, each up to its phase."""
        return self._reflect(self._tridiagonal_vectors[:, which].astype(np.complex64, order="C"))

    def synthesise(self, columns: NDArray) -> NDArray[np.complex64]:
        """U times columns."""
        turned = np.ascontiguousarray(self._phases * columns, np.complex64)
        return self._reflect(_real_times(self._tridiagonal_vectors, turned))

    def analyse(self, columns: NDArray) -> NDArray[np.complex64]:
        """Uᴴ times columns."""
        return self._phases.conj() * self._project(columns)
