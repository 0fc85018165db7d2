# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends agree on for a frame."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._kernels import frame_plan, mode_basis
from .allocation import Loading, noise_variance
from .eigen import probe
from .frame import FrameConfig
from .paths import Paths

# One wrong mode among 1536 moves a value by about a step; rounding, by 1e-5 of a step.
_CHECK_STEP = 1 / 32


def probe_digest(sent: NDArray, values: int) -> NDArray[np.float64]:
    """Whole numbers, an even count, that depend on every mode with power and survive rounding.

    sent is the probe after the precoder.
    """
    mixed = np.fft.fft(sent * probe(sent.size).conj())[: values // 2]
    return np.asarray(np.round(mixed.view(float) / np.linalg.norm(sent) / _CHECK_STEP))


def fingerprint(code: bytes, bits: NDArray[np.uint8], digest: NDArray) -> int:
    """32 bits by which two ends compare the code, the bits and the precoder of their plans."""
    return zlib.crc32(code + bits.tobytes() + digest.tobytes())


class Basis(Protocol):
    """The modes of a plan: for a known channel, or for the slots of a burst."""

    @property
    def frame(self) -> FrameConfig: ...

    @property
    def cyclic(self) -> bool: ...

    @property
    def gains(self) -> NDArray[np.float64]: ...

    @property
    def kernel(self) -> mode_basis: ...

    def precode(self, plan: Plan, symbols: NDArray) -> NDArray[np.complex64]: ...

    def check(self, plan: Plan) -> int: ...

    def compile(self, plan: Plan) -> frame_plan: ...


class Recipe(NamedTuple):
    """With its frame, precoder and SNR, all that a plan for a known channel was made from."""

    paths: Paths
    model: str
    loading: Loading
    extra_db: float


@dataclass(frozen=True, eq=False)
class Plan:
    """A precoder with the power γ and the bits of each mode. Threads may share one.

    For a known channel, equalize() returns ξ·sqrt(γ)·x plus independent noise of variance σ0²ξ. On
    the air the equaliser follows the measured channel, and is no part of the plan. Modes without
    bits have no power.

    Attributes:
        precoder: The precoder's name.
        snr_db: The σx²/σ0², in dB, that the plan was made for.
        powers: γ, of shape (MN,).
        bits: The bits on each mode, of shape (MN,).
        code_rate: The rate of the LDPC code.
        recipe: What a plan for a known channel was made from. A copy changed by hand has none.
    """

    precoder: str
    snr_db: float
    powers: NDArray[np.float64] = field(repr=False)
    bits: NDArray[np.uint8] = field(repr=False)
    code_rate: Fraction
    _basis: Basis = field(repr=False)
    recipe: Recipe | None = field(default=None, init=False, repr=False)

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
        """ξ, the gain of each mode, of shape (MN,)."""
        return self._basis.gains

    @property
    def basis(self) -> mode_basis:
        """For a known channel, the kernel of precode() without the powers, and equalize()."""
        return self._basis.kernel

    @property
    def noise_variance(self) -> float:
        """σ0² at the plan's SNR."""
        return noise_variance(self.snr_db)

    @property
    def coded_bits(self) -> int:
        """The bits of one frame after coding, Σ b."""
        return int(self.bits.sum())

    @property
    def rate(self) -> float:
        """The paper's transmission rate R_t, in bit/s/Hz."""
        return float(self.coded_bits * self.code_rate) / self.frame.time_bandwidth

    @cached_property
    def check(self) -> int:
        """32 bits that differ between two ends whose plans differ by more than rounding."""
        return self._basis.check(self)

    @cached_property
    def kernel(self) -> frame_plan:
        """This plan as the blocks and the kernels take it."""
        return self._basis.compile(self)

    @property
    def id(self) -> int:
        """What a header calls this plan. It is 0 in open loop, and for a known channel."""
        return int(self.kernel.id)

    @property
    def payload_bytes(self) -> int:
        """What the frame's code carries."""
        return int(self.kernel.payload_bytes)

    def precode(self, symbols: ArrayLike) -> NDArray[np.complex64]:
        """The time-domain symbols s = (F_Nᴴ ⊗ I) P x, with P = U Γ^(1/2): eqs. (2) and (19).

        Args:
            symbols: The data symbols x, one for each mode, of shape (MN,) or (frames, MN).

        Returns:
            s, in the same shape.
        """
        symbols = np.asarray(symbols)
        if symbols.shape[-1:] != self.powers.shape:
            raise ValueError(f"the last axis must hold a frame of {self.powers.size} symbols")
        return self._basis.precode(self, symbols)

    def equalize(self, received: ArrayLike) -> NDArray[np.complex64]:
        """The modes' outputs y_d = D (F_N ⊗ I) z = ξ sqrt(γ) x + noise: eqs. (10) and (28).

        Args:
            received: The matched filter's output z, of shape (MN,) or (frames, MN).

        Returns:
            y_d, in the same shape.
        """
        return np.asarray(self.basis.equalize(received))
