# SPDX-License-Identifier: GPL-3.0-or-later
"""One realisation of a doubly selective channel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """The channel r(t) = sum of gain * s(t - delay) * exp(2j*pi*doppler*(t - delay)).

    These are eqs. (4) and (5). Time zero is the centre of the pulse of the first symbol after the
    prefix.

    Attributes:
        gains: The complex gains h, of shape (P,).
        delays: The delays τ in seconds, of shape (P,).
        dopplers: The Doppler shifts ν in Hz, of shape (P,).
    """

    gains: NDArray[np.complex128]
    delays: NDArray[np.float64]
    dopplers: NDArray[np.float64]

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        columns = (
            ("gains", gains, complex),
            ("delays", delays, float),
            ("dopplers", dopplers, float),
        )
        for name, values, kind in columns:
            column = np.array(values, dtype=kind, ndmin=1)
            if not np.isfinite(column).all():
                raise ValueError(f"the paths' {name} hold NaN or infinity")
            column.flags.writeable = False
            object.__setattr__(self, name, column)
        if not (self.gains.size,) == self.gains.shape == self.delays.shape == self.dopplers.shape:
            raise ValueError("every path needs one gain, one delay and one Doppler")

    def __len__(self) -> int:
        return self.gains.size

    def after(self, seconds: float) -> Paths:
        """The same channel with time zero moved later: each gain turns by exp(j2πν·seconds)."""
        turned = self.gains * np.exp(2j * np.pi * self.dopplers * seconds)
        return Paths(turned, self.delays, self.dopplers)
