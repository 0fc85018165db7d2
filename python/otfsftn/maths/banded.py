# SPDX-License-Identifier: GPL-3.0-or-later
"""Banded matrices, with or without corners, cut into dense tiles so that BLAS does the work."""

from __future__ import annotations

import functools
import operator
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray | scipy.sparse.spmatrix

_MIN_GAP = 32
_NEGLIGIBLE = 1e-30


def dense(matrix: Matrix) -> NDArray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def tile_height(matrix: Matrix) -> int:
    """Low tiles follow a band closely; a full matrix goes faster in high ones."""
    return 128 if isinstance(matrix, np.ndarray) else 32


def _row_blocks(matrix: Matrix) -> list[slice]:
    size, height = matrix.shape[0], tile_height(matrix)
    return [slice(start, min(start + height, size)) for start in range(0, size, height)]


def _tiles(rows: NDArray) -> list[tuple[slice, NDArray]]:
    """The runs of columns that hold anything, each with its entries."""
    used = np.flatnonzero(rows.any(axis=0))
    runs = np.split(used, np.flatnonzero(np.diff(used) > _MIN_GAP) + 1)
    columns = [slice(run[0], run[-1] + 1) for run in runs if run.size]
    return [(run, rows[:, run].copy()) for run in columns]


class Banded:
    """A square matrix that multiplies complex columns at a cost set by its non-zero entries."""

    def __init__(self, matrix: Matrix, dtype: type = np.complex128) -> None:
        self._complex: np.dtype = np.dtype(dtype)
        # A real matrix sees a complex column as two real ones, at half the arithmetic.
        self._entry = self._complex if np.iscomplexobj(matrix) else np.finfo(dtype).dtype
        if not isinstance(matrix, np.ndarray):
            matrix = matrix.tocsr()
        self._blocks = [
            (rows, _tiles(dense(matrix[rows]).astype(self._entry, copy=False)))
            for rows in _row_blocks(matrix)
        ]
        self._size = matrix.shape[0]

    def times(self, columns: NDArray, first: int = 0, height: int | None = None) -> NDArray:
        """The product's top rows. The columns start at row first, and are zero elsewhere."""
        source = np.ascontiguousarray(columns, self._complex).view(self._entry)
        result = np.zeros((self._size, source.shape[1]), self._entry)
        for rows, tiles in self._blocks:
            if height is not None and rows.start >= height:
                break
            for run, tile in tiles:
                low, high = max(run.start, first), min(run.stop, first + len(source))
                if low < high:
                    part = tile[:, low - run.start : high - run.start]
                    result[rows] += part @ source[low - first : high - first]
        return result[:height].view(self._complex)


class _Substitution:
    """Solves a real triangular system, one block of rows after the other.

    Given fewer rows, in whole blocks, it solves with the matrix's top left corner.
    """

    def __init__(self, triangle: NDArray, blocks: list[slice]) -> None:
        self._steps = []
        for rows in blocks:
            inverse = np.linalg.inv(triangle[rows, rows])
            # One product then takes the solved rows and the right-hand side to the solution.
            step = -inverse @ triangle[rows]
            step[:, rows] = inverse
            self._steps.append((rows, _tiles(step)))

    def __call__(self, columns: NDArray) -> NDArray[np.complex128]:
        x = np.array(columns, np.complex128, order="C").view(np.float64)
        for rows, tiles in self._steps:
            if rows.start < len(x):
                parts = (
                    tile[:, : len(x) - run.start] @ x[run]
                    for run, tile in tiles
                    if run.start < len(x)
                )
                x[rows] = functools.reduce(operator.iadd, parts)
        return x.view(np.complex128)


class Cholesky:
    """The factor L of a real positive definite matrix L Lᵀ, as operators on complex columns."""

    def __init__(self, matrix: Matrix) -> None:
        lower = scipy.linalg.cholesky(dense(matrix), lower=True, check_finite=False)
        lower[np.abs(lower) < _NEGLIGIBLE] = 0
        self.lower = scipy.sparse.csr_matrix(lower)
        self.solve_lower = _Substitution(lower, _row_blocks(matrix))
        self.solve_upper = _Substitution(lower.T, _row_blocks(matrix)[::-1])
        self.single_upper = Banded(
            lower.T if isinstance(matrix, np.ndarray) else self.lower.T, np.complex64
        )

    def solve(self, columns: NDArray) -> NDArray[np.complex128]:
        return self.solve_upper(self.solve_lower(columns))
