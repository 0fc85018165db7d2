# SPDX-License-Identifier: GPL-3.0-or-later
"""One realisation of a doubly selective channel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels

# In Hz/s, for profiles and files. A train at 500 km/h that passes a mast at 2 m comes near it on a
# carrier of 28 GHz.
MAX_DRIFT = 1e6


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """The channel r(t) = sum of gain * s(t - delay) * exp(2j*pi*doppler*(t - delay)).

    These are eqs. (4) and (5). Time zero is the centre of the pulse of the first symbol after the
    prefix. A path that drifts has the phase 2*pi*(doppler*u + drift*u²/2), where u = t - delay.

    Attributes:
        gains: The complex gains h, of shape (P,).
        delays: The delays τ in seconds, of shape (P,).
        dopplers: The Doppler shifts ν in Hz at time zero, of shape (P,).
        drifts: What each Doppler shift gains in a second, in Hz/s, of shape (P,). 0 unless given.
    """

    gains: NDArray[np.complex128]
    delays: NDArray[np.float64]
    dopplers: NDArray[np.float64]
    drifts: NDArray[np.float64]

    def __init__(
        self,
        gains: ArrayLike,
        delays: ArrayLike,
        dopplers: ArrayLike,
        drifts: ArrayLike | None = None,
    ) -> None:
        columns = (
            ("gains", gains, complex),
            ("delays", delays, float),
            ("dopplers", dopplers, float),
            ("drifts", np.zeros(np.shape(dopplers)) if drifts is None else drifts, float),
        )
        for name, values, kind in columns:
            column = np.array(values, dtype=kind, ndmin=1)
            if not np.isfinite(column).all():
                raise ValueError(f"the paths' {name} hold NaN or infinity")
            column.flags.writeable = False
            object.__setattr__(self, name, column)
        if not (self.gains.size,) == self.gains.shape == self.delays.shape == self.dopplers.shape:
            raise ValueError("every path needs one gain, one delay and one Doppler")
        if self.drifts.shape != self.gains.shape:
            raise ValueError("if any path has a drift, every path needs one")

    def __len__(self) -> int:
        return self.gains.size

    @property
    def is_static(self) -> bool:
        """Whether no path has a Doppler shift or a drift."""
        return not (self.dopplers.any() or self.drifts.any())

    @property
    def delay_range(self) -> tuple[float, float]:
        """The least and the greatest delay, which the modem's guard must cover."""
        return float(self.delays.min()), float(self.delays.max())

    def turns(self, seconds: ArrayLike) -> NDArray[np.complex128]:
        """What each gain has been multiplied by after so long, with the paths on the last axis."""
        seconds = np.asarray(seconds)
        mean_dopplers = self.dopplers + self.drifts * seconds / 2
        return np.asarray(np.exp(2j * np.pi * mean_dopplers * seconds))

    def after(self, seconds: float) -> Paths:
        """The same channel with time zero moved later: the gains turn, and the Dopplers drift."""
        dopplers = self.dopplers + self.drifts * seconds
        return Paths(self.gains * self.turns(seconds), self.delays, dopplers, self.drifts)

    def in_samples(self, sample_rate: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """The gains, delays, Dopplers and drifts as the kernels take them, with time in samples."""
        rate = sample_rate
        return self.gains, self.delays * rate, self.dopplers / rate, self.drifts / rate**2

    def at_unit_power(self, seconds: float | None = None) -> Paths:
        """Scaled so that the powers add up to 1, which they then do for any number of seconds."""
        if not self.gains.any():
            raise ValueError("--unit-power cannot scale paths whose gains are all 0")
        return Paths(
            self.gains / np.linalg.norm(self.gains), self.delays, self.dopplers, self.drifts
        )

    def behind_carrier(self, doppler: float, drift: float) -> Paths:
        """As a receiver has them whose carrier is off by so many Hz, and drifts by so many Hz/s."""
        # The carrier turns with the receiver's time, which is ahead of each path's by its delay.
        gains = self.gains * np.exp(-2j * np.pi * (doppler + drift * self.delays / 2) * self.delays)
        dopplers = self.dopplers - doppler - drift * self.delays
        return Paths(gains, self.delays, dopplers, self.drifts - drift)

    def extremes(self) -> Paths:
        """Paths with the longest delay and the largest Dopplers. Only a `Trace` has others."""
        return self

    def over(self, seconds: float) -> Paths:
        """The paths that there are in so many seconds. Only a `Trace` has others."""
        return self

    def steady(self, seconds: float) -> Paths:
        """Paths that stand for so many seconds, and only turn. Only a `Trace` has others."""
        return self

    def apply(
        self,
        samples: NDArray,
        sample_rate: float,
        time_zero: float = 0,
        noise_variance: float = 0,
        seed: int = 0,
    ) -> NDArray[np.complex64]:
        """As many samples after these paths and the noise. time_zero is in samples."""
        *paths, drifts = self.in_samples(sample_rate)
        noise = noise_variance, seed
        return np.asarray(_kernels.apply_channel(samples, *paths, time_zero, *noise, drifts))
