# SPDX-License-Identifier: GPL-3.0-or-later
"""What the channel will be when feedback takes effect, and how sure that is."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

# No theory gives these. They were set by trial, on the runs of tests/precoding/qa_feedback.py.
# Frames that are kept: 90 ms by default, or a little more than a fade at 5 Hz takes to pass.
_HISTORY = 160
# Each forecaster: the frames that it averages, and the share of their trend that it carries on.
_FORECASTERS = ((6, 0.0), (20, 0.7), (_HISTORY, 0.0))
# The past frames on which the forecasters are tried.
_TRIALS = 48
# Fading within a burst costs a plan this many times the dB that it costs open loop.
_PLANNED_FADING = 1.5
# The receiver's own errors, relative to a cell at even power. A plan that ignored them would starve
# the strong cells to fill the nulls.
_OWN_ERROR = 2e-3
# The caution of a forecast that is too young to have been tried over the whole lag.
_UNTRIED_DB = 1.5
# A plan's cells all sit near their thresholds, so a gain on one does not make up for a loss on
# another. This many dB are lost for each dB² of variance.
_SPREAD_LOSS = 0.04


def _decibels(power: NDArray) -> NDArray[np.float64]:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-6)))


@dataclass(frozen=True)
class Forecast:
    """The errors, in dB, are how the same forecast fared against past frames.

    caution_db is a margin for a history too short to tell. fall_db is how far the SINR lies below
    its mean over the history, if it does.
    """

    sinr_db: float
    sinr_errors_db: NDArray[np.float64]
    cell_snr: NDArray[np.float64]
    cell_errors_db: NDArray[np.float64]
    caution_db: float
    fall_db: float


@lru_cache(maxsize=8)
def _weights(frames: int, lag: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """The frames to try on, and weights on the history: [forecaster, trial or future, frame]."""
    trials = np.unique(np.linspace(lag, frames - 1, _TRIALS).astype(int))
    ages = np.r_[trials - lag, frames - 1][:, None] - np.arange(frames)
    weights = []
    for window, trend in _FORECASTERS:
        used = (ages >= 0) & (ages < window)
        count = used.sum(axis=1, keepdims=True)
        # A least-squares line. Its slope counts only once the window is full.
        slope = used * ((window - 1) / 2 - ages) * 12 / (window**3 - window) * (count == window)
        weights.append(used / count + trend * slope * (lag + (window - 1) / 2))
    return trials, np.array(weights, np.float32)


class Forecaster:
    """Keeps the last frames' measurements, and forecasts in the way that has fitted them best."""

    def __init__(self) -> None:
        self._sinr: deque[float] = deque(maxlen=_HISTORY)
        self._cells: deque[NDArray] = deque(maxlen=_HISTORY)

    def add(self, open_loop_sinr: float, cell_snr: NDArray) -> None:
        self._sinr.append(open_loop_sinr)
        self._cells.append(cell_snr)

    def forecast(self, lag: int) -> Forecast:
        """For the frame that comes lag frames after the last."""
        sinr_db, cells = _decibels(np.array(self._sinr)), np.array(self._cells, float)
        tried_lag = min(lag, sinr_db.size // 2)
        caution_db = _UNTRIED_DB * (1 - tried_lag / max(lag, 1))
        trials, weights = _weights(sinr_db.size, tried_lag)

        def best(series: NDArray) -> tuple[Any, NDArray]:
            forecasts = weights @ series.astype(np.float32)
            misses = series[trials] - forecasts[:, :-1]
            chosen = np.square(misses).reshape(len(weights), -1).sum(axis=1).argmin()
            return forecasts[chosen, -1], misses[chosen]

        def without_luck(errors_db: NDArray) -> NDArray[np.float64]:
            """A channel that has been better than forecast need not stay so."""
            return np.asarray(errors_db - max(errors_db.mean(), 0))

        next_sinr_db, sinr_misses = best(sinr_db)
        # Cells below 0 dB carry nothing, so how they move in their nulls must not count.
        next_cells_db, cell_misses = best(_decibels(1 + cells))
        cell_snr = np.maximum(10 ** (next_cells_db.astype(float) / 10) - 1, 1e-6)
        cell_misses *= 1 + 1 / np.maximum(cell_snr, 1)
        cell_snr /= 1 + _OWN_ERROR * cell_snr
        loads = np.log1p(cell_snr) / np.log1p(cell_snr).sum()
        mean = cell_misses @ loads
        spread = np.square(cell_misses) @ loads - mean**2
        # The cells average over the burst. What fading within it cost open loop shows theirs.
        unfaded_db = _decibels(1 / (1 / (1 + cells[trials])).mean(axis=1) - 1)
        fading_db = _PLANNED_FADING * np.maximum(unfaded_db - sinr_db[trials], 0)
        cell_errors = without_luck(mean) - _SPREAD_LOSS * spread - fading_db
        sinr_errors, fall_db = without_luck(sinr_misses), max(sinr_db.mean() - next_sinr_db, 0)
        return Forecast(next_sinr_db, sinr_errors, cell_snr, cell_errors, caution_db, fall_db)
