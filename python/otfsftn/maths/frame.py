# SPDX-License-Identifier: GPL-3.0-or-later
"""The shape of a frame and its pulse."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

MAX_SYMBOLS = 65536
# The default prefix covers ETU, the longest of the LTE profiles.
_DEFAULT_PREFIX_SECONDS = 5e-6
# Below this the default span holds less of the pulse than its main lobe and first sidelobes.
_LEAST_ALPHA = 0.125


class _Unset(float):
    """A default that can be told from the same number given by a caller."""


def require_integer(name: str, value: object, low: int, high: int) -> None:
    """Raise ValueError unless value is a whole number from low to high."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value}")


def root_raised_cosine(t: NDArray[np.float64], beta: float) -> NDArray[np.float64]:
    """The unit-energy RRC pulse, with t in Nyquist intervals T0."""
    # This form, the transform of the flat part plus the two skirts, has no removable poles.
    skirts = sum(np.sinc(beta * t + s / 4) * np.cos(np.pi * (t + s / 4)) for s in (-1, 1))
    return np.asarray((1 - beta) * np.sinc((1 - beta) * t) + beta * skirts)


@dataclass(frozen=True)
class FrameConfig:
    """What both ends are told about a frame.

    Args:
        M: The delay bins of the grid, which are also its subcarriers.
        N: The Doppler bins of the grid, which are also its time slots.
        alpha: The packing ratio α, from 1/(1+β) to 1. Pulses are α T0 apart, where T0 is their
            Nyquist interval. Unless given it is 0.8, or 1/(1+β) if that is more.
        beta: The roll-off β of the root-raised-cosine pulse, from 0 to 1.
        spacing: The subcarrier spacing Δf, in Hz.
        sps: The samples per symbol.
        prefix: The cyclic prefix, in symbols. -1 picks one that covers 5 µs.
        span: The pulse's half-length, in symbols.
    """

    M: int = 128
    N: int = 12
    alpha: float = _Unset(0.8)
    beta: float = 0.25
    spacing: float = 30e3
    sps: int = 2
    prefix: int = -1
    span: int = 16

    def __post_init__(self) -> None:
        require_integer("M", self.M, 1, MAX_SYMBOLS)
        require_integer("N", self.N, 1, MAX_SYMBOLS)
        require_integer("sps", self.sps, 2, 32)
        require_integer("span", self.span, 2, 128)
        if self.symbols > MAX_SYMBOLS:
            raise ValueError(f"M*N = {self.symbols} is above the limit of {MAX_SYMBOLS} symbols")
        if not 0 <= self.beta <= 1:
            raise ValueError(f"beta must be from 0 to 1, not {self.beta}")
        if isinstance(self.alpha, _Unset):
            object.__setattr__(self, "alpha", max(float(self.alpha), 1 / (1 + self.beta)))
        self._check_alpha()
        if not 0 < self.spacing < 1e12:
            raise ValueError(f"spacing must be a positive number of hertz, not {self.spacing}")
        if self.prefix == -1:
            covering = math.ceil(_DEFAULT_PREFIX_SECONDS * self.symbol_rate)
            object.__setattr__(self, "prefix", min(max(covering, 8), self.symbols))
        require_integer("prefix", self.prefix, 0, self.symbols)

    def _check_alpha(self) -> None:
        lowest = 1 / (1 + self.beta)
        if not lowest - 1e-9 <= self.alpha <= 1:
            hint = "; only rate, sweep and OverpackedFrame go lower" if self.alpha < lowest else ""
            raise ValueError(
                f"alpha must be from 1/(1+beta) = {lowest:.6g} to 1, not {self.alpha}{hint}"
            )

    @property
    def symbols(self) -> int:
        """MN, the symbols in a frame."""
        return self.M * self.N

    @property
    def dimensions(self) -> int:
        """The modes that the band holds in a frame's time: the lesser of MN and α(1+β)MN."""
        return min(math.floor(self.time_bandwidth + 1e-3), self.symbols)

    @property
    def overpacked(self) -> bool:
        """Whether α is below 1/(1+β), so that the symbol rate exceeds the bandwidth."""
        return self.alpha < 1 / (1 + self.beta) - 1e-9

    @property
    def symbol_rate(self) -> float:
        """M Δf = 1/(α T0), in symbols a second."""
        return self.M * self.spacing

    @property
    def sample_rate(self) -> float:
        """sps times the symbol rate, in samples a second."""
        return self.sps * self.symbol_rate

    @property
    def bandwidth(self) -> float:
        """The band that the pulse occupies, (1 + beta) / T0, in Hz."""
        return (1 + self.beta) * self.alpha * self.symbol_rate

    @property
    def time_bandwidth(self) -> float:
        """The seconds of MN symbols times the bandwidth: bits a frame over this are bit/s/Hz."""
        return (1 + self.beta) * self.alpha * self.symbols

    @property
    def frame_samples(self) -> int:
        """The samples of the paper's frame: prefix, symbols and both pulse tails."""
        return (self.prefix + self.symbols + 2 * self.span) * self.sps

    def pulse_taps(self) -> NDArray[np.float32]:
        """The unit-energy RRC taps of shaper and matched filter, of shape (2·span·sps + 1,)."""
        half = self.span * self.sps
        taps = root_raised_cosine(np.arange(-half, half + 1) * self.alpha / self.sps, self.beta)
        return np.asarray(taps / np.linalg.norm(taps), dtype=np.float32)


@dataclass(frozen=True)
class OverpackedFrame(FrameConfig):
    """A FrameConfig whose α may be below 1/(1+β), down to 0.125, for rates and sweeps.

    The band then holds only α(1+β)MN modes, and the gains of the others vanish. A design drops
    those. The blocks and the modem do not take such a frame.
    """

    def _check_alpha(self) -> None:
        if not _LEAST_ALPHA <= self.alpha <= 1:
            raise ValueError(f"alpha must be from {_LEAST_ALPHA} to 1, not {self.alpha}")
        if not self.dimensions:
            raise ValueError(f"at alpha = {self.alpha} the band holds no mode: use a larger frame")
