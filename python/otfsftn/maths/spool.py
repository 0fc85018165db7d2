# SPDX-License-Identifier: GPL-3.0-or-later
"""Rows that wait in a nameless temporary file, so that memory does not grow with them."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..atomic import naming_temporary

_BLOCK_ROWS = 4096


class Spool:
    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype, self.rows = np.dtype(dtype), 0
        with naming_temporary():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (close() does)

    def append(self, rows: NDArray) -> None:
        with naming_temporary():
            self._file.write(np.asarray(rows, self.dtype).tobytes())
        self.rows += len(rows)

    def descriptor(self) -> int:
        with naming_temporary():
            self._file.flush()
        return self._file.fileno()

    def blocks(self) -> Iterator[NDArray]:
        size = _BLOCK_ROWS * self.dtype.itemsize
        for start in range(0, self.rows * self.dtype.itemsize, size):
            yield np.frombuffer(os.pread(self.descriptor(), size, start), self.dtype)

    def groups(self, field: str) -> Iterator[NDArray]:
        """Each run of rows that agree in this field."""
        rest = np.empty(0, self.dtype)
        for block in self.blocks():
            rows = np.concatenate([rest, block])
            *whole, rest = np.split(rows, np.flatnonzero(np.diff(rows[field])) + 1)
            yield from whole
        if rest.size:
            yield rest

    def close(self) -> None:
        with naming_temporary():
            self._file.close()
