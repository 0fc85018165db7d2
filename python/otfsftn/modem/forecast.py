# SPDX-License-Identifier: GPL-3.0-or-later
"""What the channel will be when feedback takes effect, and how sure that is."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_HISTORY = 160
# Frames averaged by the forecast that follows the channel. The other averages all of them.
_RECENT = 4


def _decibels(power: NDArray) -> NDArray[np.float64]:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-6)))


@dataclass(frozen=True)
class Forecast:
    """The errors, in dB, are how the same forecast fared against past frames."""

    sinr_db: float
    sinr_errors_db: NDArray[np.float64]
    cell_snr: NDArray[np.float64]
    cell_errors_db: NDArray[np.float64]


class Forecaster:
    """Keeps the last frames' measurements, and forecasts with the better of two averages."""

    def __init__(self) -> None:
        self._sinr: deque[float] = deque(maxlen=_HISTORY)
        self._cells: deque[NDArray] = deque(maxlen=_HISTORY)

    def __len__(self) -> int:
        return len(self._sinr)

    def add(self, open_loop_sinr: float, cell_snr: NDArray) -> None:
        self._sinr.append(open_loop_sinr)
        self._cells.append(cell_snr)

    def forecast(self, lag: int) -> Forecast:
        """For the frame that comes lag frames after the last."""
        sinr_db, cells = _decibels(np.array(self._sinr)), np.array(self._cells, float)
        lag = min(lag, len(self) // 2)

        def averages(series: NDArray) -> tuple[NDArray, NDArray]:
            sums = np.cumsum(series, axis=0)
            counts = np.arange(1, len(series) + 1).reshape(-1, *[1] * (series.ndim - 1))
            recent = sums.copy()
            recent[_RECENT:] -= sums[:-_RECENT]
            return recent / np.minimum(counts, _RECENT), sums / counts

        def misses(actual: NDArray, forecasts: NDArray) -> NDArray:
            return np.asarray(actual[lag:] - forecasts[: len(self) - lag])

        sinrs = min(averages(sinr_db), key=lambda f: np.square(misses(sinr_db, f)).sum())
        cells_db = _decibels(cells)
        cell_misses, cell_snr = min(
            ((misses(cells_db, _decibels(f)), f[-1]) for f in averages(cells)),
            key=lambda candidate: np.square(candidate[0]).sum(),
        )
        # A plan's cells all sit near their thresholds, so a gain on one does not make up for a
        # loss on another: 0.04 dB is lost for each dB² of variance.
        loads = np.log1p(cell_snr) / np.log1p(cell_snr).sum()
        mean = cell_misses @ loads
        spread = np.square(cell_misses) @ loads - mean**2
        # cell_snr averages over the burst. What fading within it cost open loop, it costs here too.
        fading = np.maximum(_decibels(1 / (1 / (1 + cells)).mean(axis=1) - 1) - sinr_db, 0)
        cell_errors = mean - 0.04 * spread - fading[lag:]
        return Forecast(sinrs[-1], misses(sinr_db, sinrs), cell_snr, cell_errors)
