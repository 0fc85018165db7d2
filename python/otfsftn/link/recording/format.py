# SPDX-License-Identifier: GPL-3.0-or-later
"""The types of sample that a file can hold: their names, their scale and how to tell them apart."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# UHD's names, and those of common SDR tools, for SigMF's types.
_ALIASES = {
    "fc32": "cf32",
    "float": "cf32",
    "fc64": "cf64",
    "double": "cf64",
    "sc16": "ci16",
    "cs16": "ci16",
    "short": "ci16",
    "sc32": "ci32",
    "cs32": "ci32",
    "sc8": "ci8",
    "cs8": "ci8",
    "cfile": "cf32",
}
_SIGMF_TYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
_MIN_EVIDENCE = 64


@dataclass(frozen=True)
class SampleFormat:
    """Interleaved I and Q, each of the type component."""

    component: np.dtype

    @classmethod
    def find(cls, name: str) -> SampleFormat | None:
        """The complex type of that name, if there is one. It is little-endian unless it says."""
        name = name.strip().lower()
        match = _SIGMF_TYPE.fullmatch(_ALIASES.get(name, name))
        if not match or match[1] == "r":
            return None
        order = ">" if match[3] == "be" else "<"
        return cls(np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"))

    @classmethod
    def parse(cls, name: str) -> SampleFormat:
        if found := cls.find(name):
            return found
        if _SIGMF_TYPE.fullmatch(name.strip().lower()):
            raise ValueError(f"{name!r} samples are real, and the receiver needs I and Q")
        raise ValueError(
            f"unknown sample format {name!r}: use cf32, cf64, sc16, sc8, cu8 "
            "or a SigMF type such as ci16_be"
        )

    def __str__(self) -> str:
        name = f"c{self.component.kind}{8 * self.component.itemsize}"
        if self.component.str.startswith(">"):
            return f"{name}_be"
        return {"ci16": "sc16", "ci8": "sc8"}.get(name, name)

    @property
    def sample_bytes(self) -> int:
        return 2 * self.component.itemsize

    @property
    def twin(self) -> SampleFormat | None:
        """The unsigned type of a signed one, and the reverse. Floats have none."""
        other = self.component.str.translate(str.maketrans("iu", "ui"))
        return None if self.component.kind == "f" else SampleFormat(np.dtype(other))

    def decode(self, data: bytes) -> NDArray[np.complex64]:
        """The samples in data, with the full scale of integers at 1."""
        values = np.frombuffer(data, self.component)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.component.kind == "f":
                return values.astype(np.float32).view(np.complex64)
        full_scale = 2.0 ** (8 * self.component.itemsize - 1)
        middle = full_scale if self.component.kind == "u" else 0.0
        return ((values - middle) / full_scale).astype(np.float32).view(np.complex64)


def _usual_share(values: NDArray[np.floating]) -> float:
    """The share of the non-zero values that have a size that a signal might have."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        return float(np.mean((sizes > 1e-12) & (sizes < 1e7))) if sizes.size else 0.0


def _looks_like_floats(words: NDArray[np.uint8], dtype: str) -> bool:
    """Whether the rows read as a signal, as they would not with their halves exchanged."""
    values = np.ascontiguousarray(words).view(dtype)
    exchanged = np.roll(words, words.shape[1] // 2, axis=1).view(dtype)
    swings = 0.1 < np.signbit(values).mean() < 0.9
    return swings and _usual_share(values) > 0.9 and _usual_share(exchanged) < 0.5


def evident_format(data: bytes) -> SampleFormat | None:
    """Which of cf32, cf64 and sc16 the bytes evidently are, or None if they leave doubt."""
    rows = np.frombuffer(data, np.uint8, len(data) // 8 * 8).reshape(-1, 8)
    rows = rows[rows.any(axis=1)]
    if len(rows) < _MIN_EVIDENCE:
        return None
    if _looks_like_floats(rows[:, :4], "<f4"):
        return SampleFormat.parse("cf32")
    if _looks_like_floats(rows, "<f8"):
        return SampleFormat.parse("cf64")
    # The high byte of a 16-bit sample below full scale varies less than its low byte.
    spread = rows.view(np.int8).std(axis=0)
    if np.all(spread[0::2] > 1.3 * spread[1::2]):
        return SampleFormat.parse("sc16")
    return None
