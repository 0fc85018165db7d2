# SPDX-License-Identifier: GPL-3.0-or-later
"""What the channel will be when feedback takes effect, and how sure that is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# No theory gives these. They were set by trial, on EVA from 5 Hz to 7.5 kHz.
# Measurements that are kept: 140 ms of every other frame, or a little less than a cycle at 5 Hz.
_HISTORY = 160
# The predictor weighs the means over these ages, and the mean of the whole history.
_AGES = ((0, 4), (4, 12), (12, 24))
# The past measurements on which it is fitted and tried.
_TRIALS = 32
# From -1 to 1, in steps of the golden ratio, which keep in time with no fade.
_LAG_ORDER = np.arange(_TRIALS) * (5**0.5 - 1) % 2 - 1
# The ridge keeps the weights of nearly equal means from growing, as a share of their power.
_RIDGE = 1e-4
# A rule that explains less than the first share of the mean's errors has found chance. From the
# second on it is trusted in full.
_TRUSTED_SHARES = 0.05, 0.25
# A forecast has proved itself once its history is this many times its lag.
_PROVING_LAGS = 4


@dataclass(frozen=True)
class Forecast:
    """snr is the likeliest SNR in each band. Each row of outcomes is that with the error that the
    same predictor made on a past measurement, and notes has what was noted with that measurement.
    """

    snr: NDArray[np.float64]
    outcomes: NDArray[np.float64]
    notes: NDArray[np.float64]


class Forecaster:
    """Predicts the amplitude in each band by one linear rule, fitted to the past of all bands.

    On a slow channel the rule carries the trend on. On a fast one it comes down to the mean.
    """

    def __init__(self, bands: int, notes: int) -> None:
        self._rows = np.zeros((0, bands + notes))
        self._bands = bands

    def add(self, snr: NDArray, *notes: NDArray) -> None:
        """Takes a row for each measurement, and a column of each of the notes."""
        rows = np.column_stack([np.sqrt(snr), *notes])
        self._rows = np.concatenate([self._rows, rows])[-_HISTORY:]

    def forecast(
        self, lag: int, spread: int = 0, caution_db: float = 0, may_rise: bool = True
    ) -> Forecast:
        """For the measurements that come lag after the last, give or take spread.

        There must have been one. While the history is short, the outcomes are lowered by up to
        caution_db. Without may_rise, no trend is carried above the means that were seen.
        """
        history = self._rows
        amplitudes, count = history[:, : self._bands], len(history)
        tried_lag = min(lag, count // 2)
        first = min(tried_lag + _AGES[-1][1], (count + tried_lag) // 2, count - 1)
        trials = np.unique(np.linspace(first, count - 1, _TRIALS).astype(int))

        # Axes: mean, trial or future, band.
        # A rule that was tried at one lag alone would follow fades too fast for a plan to use.
        lags = tried_lag + _LAG_ORDER[: trials.size] * min(spread, tried_lag)
        known = np.append(np.maximum(trials - np.rint(lags).astype(int), 0), count - 1) + 1
        sums = np.vstack([np.zeros(self._bands), np.cumsum(amplitudes, axis=0)])
        ages = np.array([*_AGES, (0, _HISTORY)])
        ends, starts = np.maximum(known - ages[:, :1], 1), np.maximum(known - ages[:, 1:], 0)
        means = (sums[ends] - sums[starts]) / (ends - starts)[:, :, None]

        # The weights add up to 1, so the rule is fitted to the others' differences from the last.
        level, actual = means[-1], amplitudes[trials]
        differences = means[:-1] - level
        past = differences[:, :-1].reshape(len(_AGES), -1)
        normal = past @ past.T
        normal += np.eye(len(_AGES)) * (_RIDGE * (_HISTORY / count) ** 2 * np.trace(normal) + 1e-12)
        errors = (actual - level[:-1]).ravel()
        weights = np.linalg.solve(normal, correlation := past @ errors)
        explained = weights @ correlation / (errors @ errors + 1e-12)
        weights *= np.interp(explained, _TRUSTED_SHARES, (0, 1))
        predicted = level + (weights @ differences.reshape(len(_AGES), -1)).reshape(level.shape)

        caution = 10 ** (-caution_db * max(1 - count / (_PROVING_LAGS * max(lag, 1)), 0) / 10)
        future = np.maximum(predicted[-1], 0)
        if not may_rise:
            future = np.minimum(future, means[:, -1].max(axis=0))
        outcomes = np.square(future + actual - predicted[:-1])
        return Forecast(
            np.maximum(np.square(future), 1e-6), caution * outcomes, history[trials, self._bands :]
        )
