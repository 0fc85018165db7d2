# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths that a receiver follows, carried forward: how far they hold, and how a request says
them."""

from __future__ import annotations

import math
from bisect import bisect_left
from fractions import Fraction
from functools import cache, cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from .._kernels import frame_report, plan_request
from .format import AirFormat
from .mercury import ORDERS
from .thresholds import threshold_db

# The units of a model's gains, delays, Dopplers and drifts, and of the SNR in dB.
_UNITS, _SNR_STEP = np.array([2.0**-14, 2.0**-14, 2.0**-8, 2.0**-32, 2.0**-44]), 2.0**-8
_LIMITS = np.array([2**15, 2**15, 2**15, 2**31, 2**15]) - 1
# Paths with less than this share of the power change no plan.
_LEAST_SHARE = 1e-4
# Beyond the ages that were tried, an error grows as that of a drift would, by this power of the
# age. It is trusted up to so many times the last of them.
_GROWTH, _MOST_EXTRAPOLATION = 4, 4
# One exact design serves while the channel strays from it by no more than this share.
_HELD_ERROR = 3e-3
# The times and frequencies at which the gains are sampled. Steps of the golden ratio keep in time
# with no fade.
_TIMES, _BANDS = np.arange(48) * (5**0.5 - 1) / 2 % 1, (np.arange(32) + 0.5) / 32 - 0.5
_BAND_PHASES = -2j * np.pi * _BANDS


@cache
def needs_of(code_rate: Fraction) -> tuple[int, ...]:
    """The SNR that each modulation needs at this rate, in 16ths of a factor of two."""
    return tuple(round(threshold_db(int(b), code_rate) * 1.6 / math.log10(2)) for b in ORDERS[1:])


class Prediction:
    """A report's path_model, at unit power and about its mean Doppler. Times count symbols."""

    def __init__(self, air: AirFormat, report: frame_report, rows: NDArray) -> None:
        model = report.model
        powers = np.abs(rows[:, 0]) ** 2
        power = float(powers.sum())
        kept = powers >= _LEAST_SHARE * power
        self._shares = shares = powers[kept] / power
        self._gains = rows[kept, 0] / math.sqrt(power)
        # What all paths share changes no plan.
        motion = rows[kept, 1:].real
        motion -= shares @ motion
        delays, self._dopplers, self._drifts = motion.T
        strong = motion[shares >= 0.01 * max(shares.tolist())].tolist()
        self._delays = delays - min(path[0] for path in strong)
        self.largest_doppler: float = max(abs(path[1]) for path in strong)
        self.delay_spread, self.doppler_spread, _ = np.sqrt(shares @ motion**2).tolist()
        self.snr = power / model.noise
        self._ages, errors = zip(*model.errors, strict=True)
        self._errors = list(accumulate(errors, max))
        self._sender_time = report.sender_time
        self._own_time = (report.found.start + report.found.lost_before) // air.frame.sps

    @staticmethod
    def of(air: AirFormat, report: frame_report) -> Prediction | None:
        """None unless the report has paths that have been tried on a later burst."""
        model = report.model
        if not (model and model.errors and model.noise > 0):
            return None
        rows = np.array(model.paths)
        return (
            Prediction(air, report, rows) if np.isfinite(rows).all() and rows[:, 0].any() else None
        )

    def error_at(self, age: float) -> float:
        """The share of the channel's power that the paths are expected to miss so long after."""
        if (beyond := age / self._ages[-1]) > 1:
            error = self._errors[-1] * beyond**_GROWTH
            return min(float(error), 1) if beyond <= _MOST_EXTRAPOLATION else 1
        if (later := bisect_left(self._ages, age)) == 0:
            return float(self._errors[0])
        (first, last), (low, high) = (x[later - 1 : later + 1] for x in (self._ages, self._errors))
        return float(low * (high / low) ** (math.log(age / first) / math.log(last / first)))

    def horizon(self, error: float) -> float:
        """The age up to which they miss less than this share."""
        if error >= self._errors[-1]:
            beyond = (error / self._errors[-1]) ** (1 / _GROWTH)
            return float(self._ages[-1] * min(beyond, _MOST_EXTRAPOLATION))
        ages = np.interp(math.log(error), np.log(self._errors), self._ages, left=0)
        return float(ages)

    def change_over(self, age: float) -> float:
        """The share that a plan would miss if it took the channel to stand still so long."""
        gains = self._responses(np.array([0, age]))
        return float(2 * np.mean(np.diff(np.abs(gains), axis=0) ** 2) / np.mean(np.abs(gains) ** 2))

    def stands_for(self, age: float, share: float) -> bool:
        """Whether that is less than this share. Paths that turn apart by a radian never are."""
        return 2 * math.pi * self.doppler_spread * age < 1 and self.change_over(age) < share

    def _responses(self, times: NDArray) -> NDArray[np.complex128]:
        t = times[:, None]
        turned = self._gains * np.exp(2j * np.pi * t * (self._dopplers + self._drifts * t / 2))
        return np.asarray(turned @ self._spectra)

    @cached_property
    def _spectra(self) -> NDArray[np.complex128]:
        return np.asarray(np.exp(self._delays[:, None] * _BAND_PHASES))

    def gains_between(self, first: float, last: float) -> NDArray[np.float64]:
        """|H|² at some times between these ages (rows), and across the band."""
        return np.abs(self._responses(first + (last - first) * _TIMES)) ** 2

    @property
    def hold(self) -> int:
        """log2 of the symbols for which one exact design may serve, or 0 if less than a frame."""
        symbols = math.sqrt(12 * _HELD_ERROR) / (2 * math.pi * self.doppler_spread + 1e-9)
        return min(int(math.log2(symbols)), 20) if symbols >= 2048 else 0

    def describe(self, request: plan_request, snr: float, horizon: float) -> None:
        """Gives a request these paths, which are to be taken to have this SNR."""
        columns = self._gains.real, self._gains.imag, self._delays, self._dopplers, self._drifts
        steps = np.minimum(np.maximum(np.rint(np.array(columns).T / _UNITS), -_LIMITS), _LIMITS)
        request.model = [(*row, 0) for row in steps.astype(int).tolist()]
        request.snr = round(min(max(10 * math.log10(snr), -100), 100) / _SNR_STEP)
        request.model_horizon = int(min(horizon, 2**32 - 1))
        request.has_time = self._sender_time is not None
        request.model_time, request.heard_time = self._sender_time or 0, max(self._own_time, 0)
