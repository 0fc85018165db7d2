# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends agree on for a frame."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._kernels import mode_basis
from .allocation import noise_variance
from .bases import Basis
from .eigen import probe
from .frame import FrameConfig

_CHECK_VALUES = 8
# One wrong mode among 1536 moves a value by about a step; rounding, by 1e-5 of a step.
_CHECK_STEP = 1 / 32


@dataclass(frozen=True, eq=False)
class Plan:
    """A precoder with the power γ and the bits of each mode. Threads may share one.

    Through the channel that it was made for, equalize() returns ξ·sqrt(γ)·x plus independent noise
    of variance σ0²ξ. Modes without bits have no power.
    """

    precoder: str
    snr_db: float
    powers: NDArray[np.float64] = field(repr=False)
    bits: NDArray[np.uint8] = field(repr=False)
    code_rate: Fraction
    _basis: Basis = field(repr=False)

    def __post_init__(self) -> None:
        for array in (self.powers, self.bits, self.gains):
            array.flags.writeable = False

    @property
    def frame(self) -> FrameConfig:
        """The frame to send. A cyclic plan may have lengthened its prefix."""
        return self._basis.frame

    @property
    def cyclic(self) -> bool:
        """Whether the matched filter must wrap around the MN symbols that follow the prefix."""
        return self._basis.cyclic

    @property
    def gains(self) -> NDArray[np.float64]:
        return self._basis.gains

    @property
    def basis(self) -> mode_basis:
        """The kernel that the blocks run: precode() without the powers, and equalize()."""
        return self._basis.kernel

    @property
    def noise_variance(self) -> float:
        return noise_variance(self.snr_db)

    @property
    def coded_bits(self) -> int:
        return int(self.bits.sum())

    @property
    def rate(self) -> float:
        """The paper's transmission rate R_t, in bit/s/Hz."""
        return float(self.coded_bits * self.code_rate) / self.frame.time_bandwidth

    @cached_property
    def check(self) -> int:
        """32 bits that differ between two ends whose plans differ by more than rounding."""
        frame = self.frame
        # Each bin of the probe's precoded spectrum depends on every mode that has power.
        sent = self.precode(probe(frame.symbols)).astype(complex)
        mixed = np.fft.fft(sent * probe(frame.symbols).conj())[: _CHECK_VALUES // 2]
        steps = np.round(mixed.view(float) / np.linalg.norm(sent) / _CHECK_STEP).astype("<i4")
        shape = (frame.M, frame.N, frame.alpha, frame.beta, frame.sps, frame.prefix, frame.span)
        numbers = struct.pack("<9d", *shape, self.cyclic, self.code_rate)
        return zlib.crc32(numbers + self.bits.tobytes() + steps.tobytes())

    def precode(self, symbols: ArrayLike) -> NDArray[np.complex64]:
        """The time-domain symbols (F_Nᴴ ⊗ I) P x, for one frame or one frame a row."""
        symbols = np.asarray(symbols)
        if symbols.shape[-1:] != self.powers.shape:
            raise ValueError(f"the last axis must hold a frame of {self.powers.size} symbols")
        return self.basis.precode(symbols * np.sqrt(self.powers, dtype=np.float32))

    def equalize(self, received: ArrayLike) -> NDArray[np.complex64]:
        """D (F_N ⊗ I) z for the matched filter's output, for one frame or one frame a row."""
        return self.basis.equalize(received)
