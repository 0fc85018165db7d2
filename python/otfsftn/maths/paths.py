# SPDX-License-Identifier: GPL-3.0-or-later
"""One realisation of a doubly selective channel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
