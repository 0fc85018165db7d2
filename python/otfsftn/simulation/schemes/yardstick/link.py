# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM link from symbols to LLRs, on samples, through the channel that the modem meets."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .... import _kernels
from ....maths import Paths, Trace
from ..multicarrier import one_tap_llrs
from .grid import Carrier, Grid
from .wiener import WienerEstimator

QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5)).astype(np.complex64)


class Reception(NamedTuple):
    """By frame and data symbol: received = gains · sent + an error of the power `disturbance`."""

    received: NDArray[np.complex64]
    gains: NDArray[np.complex64]
    disturbance: NDArray[np.float32]

    def llrs(self, bits: int) -> NDArray[np.float32]:
        """One row for each frame."""
        received, gains, disturbance = (part.ravel() for part in self)
        orders = np.full(gains.size, bits, np.uint8)
        return one_tap_llrs(received[None], gains, disturbance, orders).reshape(len(self.gains), -1)


class OfdmLink:
    """Samples of unit mean power, prefixes included, in noise of the given density in 1/Hz.

    The receiver is given its timing and carrier, and the mean power of what disturbs each symbol
    of a frame: noise, interference and the estimator's error. It is made for the paths that there
    are in so many seconds.
    """

    def __init__(self, grid: Grid, paths: Paths, noise_density: float, seconds: float = 0) -> None:
        self.grid = grid
        self._noise = noise_density * grid.sample_rate
        self._paths = centred(paths, seconds)
        self._timing, self._echoes = best_timing(grid, paths.over(seconds))
        changes = isinstance(paths, Trace) or paths.drifts.any()
        self._steady = None if changes else self._estimator(0, 0)

    def _estimator(self, start: float, seconds: float) -> WienerEstimator:
        """For the Dopplers of this stretch of time."""
        grid, paths = self.grid, self._paths.after(start).over(seconds)
        dopplers = paths.after(seconds / 2).dopplers
        leaks = 1 - np.sinc(dopplers * grid.size / grid.sample_rate) ** 2
        disturbance = self._noise / grid.scale**2 + np.abs(paths.gains) ** 2 @ leaks + self._echoes
        timed = replace(paths, delays=paths.delays - self._timing / grid.sample_rate)
        return WienerEstimator(grid, timed, disturbance, seconds)

    def carry(self, symbols: NDArray, start: float, rng: np.random.Generator) -> Reception:
        """Frames back to back from `start` seconds on, between two more that are not counted."""
        grid = self.grid
        cells = rng.choice(QPSK, (len(symbols) + 2, *grid.is_data.shape))
        cells[1:-1, grid.is_data] = symbols
        heard = self._demodulate(self._pass(self.modulate(cells), start - grid.seconds, rng))
        pilots = np.s_[:, grid.pilot_rows, grid.pilot_columns]
        estimator = self._steady or self._estimator(start - grid.seconds, len(cells) * grid.seconds)
        gains = estimator.gains(heard[pilots] / cells[pilots])
        heard, cells = heard[1:-1], cells[1:-1]
        errors = (np.abs(heard - gains * cells) ** 2).mean(axis=(0, 2), keepdims=True)
        parts = np.broadcast_arrays(heard, gains, errors)
        return Reception(*(part[:, grid.is_data] for part in parts))

    def modulate(self, cells: NDArray) -> NDArray[np.complex64]:
        """The samples of cells that are indexed by frame, symbol and subcarrier."""
        return self.grid.modulate(cells)

    def _pass(self, samples: NDArray, start: float, rng: np.random.Generator) -> NDArray:
        seed = int(rng.integers(2**63))
        return self._paths.after(start).apply(samples, self.grid.sample_rate, 0, self._noise, seed)

    def _demodulate(self, samples: NDArray) -> NDArray[np.complex64]:
        grid = self.grid
        # What wraps around touches only the outer symbols of the two frames that are not counted.
        spectra = grid.spectra(np.roll(samples, -self._timing))
        return spectra[:, grid.bins].reshape(-1, grid.symbols, grid.subcarriers)


def centred(paths: Paths, seconds: float) -> Paths:
    """Behind a carrier that stays in the middle of the Doppler spectrum, where interference is
    least. A trace's is that of so many seconds."""
    usual = paths.over(seconds)
    powers = np.abs(usual.gains) ** 2
    doppler, drift = (np.average(row, weights=powers) for row in (usual.dopplers, usual.drifts))
    return paths.behind_carrier(doppler, drift)


def best_timing(grid: Carrier, paths: Paths) -> tuple[int, float]:
    """The delay, in samples, at which a symbol is taken to begin, and the interference left."""
    lags: list[int] = []
    powers: list[float] = []
    for gain, delay in zip(paths.gains, paths.delays * grid.sample_rate, strict=True):
        first, taps = _kernels.fractional_delay(delay)
        lags += range(first, first + taps.size)
        powers += list(np.abs(gain * taps) ** 2)
    timings = np.arange(min(lags) - grid.prefix, max(lags) + 1)
    late = np.array(lags) - timings[:, None]
    outside = np.clip(np.maximum(-late, late - grid.prefix) / grid.size, 0, 1)
    # An echo that misses a share of the window keeps (1 - share)² of its power on its own cell.
    interference = (1 - (1 - outside) ** 2) @ powers
    return int(timings[interference.argmin()]), float(interference.min())
