# SPDX-License-Identifier: GPL-3.0-or-later
"""The choices of `auto`: the modulation and code rate, and whether to close the loop."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
import scipy.special
from numpy.typing import NDArray

from ..maths.allocation import MODULATIONS
from .forecast import Forecast
from .format import CODE_RATES, AirFormat
from .plans import Loading
from .thresholds import threshold_db

# The width of a frame's waterfall curve, with the error of its SINR's estimate.
_WATERFALL_DB = 0.3
# A lost frame costs its own bytes and as many again, since someone must ask for them.
_LOSS_PENALTY = 1.0
# Closing the loop must gain this much, which keeps the choice from flickering.
_CLOSING_GAIN = 1.03
# Each outcome moves a margin, so that it settles where 2% of the frames are lost.
_STEP_UP_DB, _STEP_DOWN_DB, _MARGIN_RANGE_DB = 0.05, 0.001, (0.0, 6.0)
_LEAST_CODED_BITS = 400
_ERROR_QUANTILES = 24


def _worth(bits: NDArray, margins_db: NDArray, errors_db: NDArray) -> NDArray[np.float64]:
    """The bits that each choice is expected to deliver, less the penalty for losses."""
    count = min(_ERROR_QUANTILES, errors_db.size)
    typical = np.sort(errors_db)[((np.arange(count) + 0.5) * errors_db.size / count).astype(int)]
    success = scipy.special.ndtr((margins_db[:, None] + typical) / _WATERFALL_DB).mean(axis=1)
    return np.asarray(bits * (success - _LOSS_PENALTY * (1 - success)))


class RateAdapter:
    def __init__(self, air: AirFormat, code_rate: Fraction) -> None:
        self._symbols = air.frame.symbols
        self._code_rate = code_rate
        self._open_loop = [
            Loading(bits, 0, rate)
            for bits in MODULATIONS.values()
            for rate in CODE_RATES
            if bits == 2 or rate >= Fraction(1, 2)
            if rate >= code_rate or bits * self._symbols >= _LEAST_CODED_BITS
        ]
        self._open_bits = np.array([float(o.bits * o.code_rate) for o in self._open_loop])
        self._open_needs = np.array([threshold_db(o.bits, o.code_rate) for o in self._open_loop])
        needs = [10 ** (threshold_db(bits, code_rate) / 10) for bits in MODULATIONS.values()]
        self._step_needs = np.diff([0, *needs])
        self._margin_db = {False: 0.0, True: 0.2}

    def learn(self, closed_loop: bool, delivered: bool) -> None:
        moved = self._margin_db[closed_loop] + (-_STEP_DOWN_DB if delivered else _STEP_UP_DB)
        self._margin_db[closed_loop] = min(max(moved, _MARGIN_RANGE_DB[0]), _MARGIN_RANGE_DB[1])

    def choose(self, forecast: Forecast) -> Loading:
        """A modulation for `none`, or a number of coded bits for `fast`."""
        margins = forecast.sinr_db - self._open_needs - self._margin_db[False]
        open_worth = _worth(self._open_bits, margins, forecast.sinr_errors_db)

        # Two bits at a time, cheapest first: the energy that each number of steps needs.
        cells = forecast.cell_snr.size
        prices = np.sort(self._step_needs[:, None] / np.maximum(forecast.cell_snr, 1e-9), axis=None)
        margins = 10 * np.log10(cells / np.cumsum(prices)) - self._margin_db[True]
        coded = 2 * np.arange(1, prices.size + 1) / cells
        closed_worth = _worth(coded * float(self._code_rate), margins, forecast.cell_errors_db)
        closed_worth *= coded * self._symbols >= _LEAST_CODED_BITS

        if closed_worth.max() > _CLOSING_GAIN * max(open_worth.max(), 0):
            return Loading(0, int(coded[closed_worth.argmax()] * self._symbols), self._code_rate)
        return self._open_loop[open_worth.argmax() if open_worth.max() > 0 else 0]
