# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM link's channel estimator."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from ....maths import Paths
from .grid import Grid

# Relative to the channel's power. It keeps the filter finite where there is no noise.
_LEAST_DISTURBANCE = 1e-7


class WienerEstimator:
    """The two-dimensional LMMSE filter over the pilots of a frame and of both its neighbours.

    It knows each path's delay and power, and takes Jakes's spectrum between the extreme Dopplers
    of the `seconds` from the paths' time zero. `disturbance` is the power of noise and interference
    on a pilot. The pilots' covariance is then R_time ⊗ R_frequency + disturbance · I, which the
    eigenvectors of the two factors diagonalise.
    """

    def __init__(self, grid: Grid, paths: Paths, disturbance: float, seconds: float) -> None:
        # R_frequency is responses · responses^H, whose rank is at most the number of paths.
        delays = paths.delays * grid.sample_rate / grid.size
        responses = np.abs(paths.gains) * np.exp(-2j * np.pi * np.outer(grid.bins, delays))
        left, singular, right = np.linalg.svd(responses[grid.pilot_columns], full_matrices=False)
        self._from_subcarriers = left.conj()
        self._to_subcarriers = (responses @ right.conj().T * singular).T

        rows = (grid.symbols * np.arange(-1, 2)[:, None] + grid.pilot_rows).ravel()
        dopplers = np.r_[paths.dopplers, paths.after(seconds).dopplers]
        lowest, highest = dopplers.min(), dopplers.max()

        def correlation(symbols: NDArray) -> NDArray:
            angles = np.pi * grid.symbol_seconds * (symbols[:, None] - rows)
            return j0(angles * (highest - lowest)) * np.exp(1j * angles * (highest + lowest))

        values, vectors = np.linalg.eigh(correlation(rows))
        self._from_symbols = vectors.conj().T
        self._to_symbols = correlation(np.arange(grid.symbols)) @ vectors

        floor = _LEAST_DISTURBANCE * np.sum(np.abs(paths.gains) ** 2)
        self._weights = 1 / (np.outer(values, singular**2) + max(disturbance, floor))

    def gains(self, pilots: NDArray) -> NDArray[np.complex64]:
        """Every cell's gain, from the pilots' own by frame, symbol and subcarrier.

        The first and the last frame only lend their pilots, and get no estimate.
        """
        modes = pilots @ self._from_subcarriers
        around = np.concatenate([modes[:-2], modes[1:-1], modes[2:]], axis=1)
        smooth = self._to_symbols @ (self._weights * (self._from_symbols @ around))
        return np.asarray(smooth @ self._to_subcarriers, np.complex64)
