# SPDX-License-Identifier: GPL-3.0-or-later
"""The choices of `auto`: the modulation and code rate, and whether to close the loop."""

from __future__ import annotations

from collections import deque
from fractions import Fraction

import numpy as np
import scipy.special
from numpy.typing import NDArray

from .._kernels import air_header, frame_codec
from ..maths.allocation import MODULATIONS, Loading, loading_order
from .forecast import Forecast
from .format import CODE_RATES, AirFormat
from .thresholds import threshold_db

# The width of the waterfall curve of a frame of 1536 symbols, which the decoder crosses within
# 0.4 dB each side of its threshold. A smaller frame's is wider by the root of the ratio.
_WATERFALL_DB, _WATERFALL_SYMBOLS = 0.25, 1536
# No theory gives the rest. They were set by trial, on the runs of tests/precoding/qa_feedback.py.
# A lost frame costs this many times its own bytes besides, since someone must ask for them.
_LOSS_PENALTY = 3.0
# What closing the loop and any change must gain, which keeps the choice from flickering.
_CLOSING_GAIN, _CHANGING_GAIN = 1.05, 1.02
# An open-loop choice that has lately lost no more than this share is trusted by some dB more.
_PROVEN_LOSS, _PROVING_FRAMES, _PROVEN_DB = 0.025, 120, 0.6
# What a plan loses to its coarse powers and to the leakage between its cells.
_PLAN_LOSS_DB = 0.5
# For what the forecast cannot see, each loss adds to a margin and each delivery takes from it.
# It rests where the steps balance, at 7% of the frames lost.
_STEP_UP_DB, _LEAP_DB, _STEP_DOWN_DB, _LARGEST_MARGIN_DB = 0.04, 0.7, 0.003, 6.0
_LEAST_CODED_BITS = 400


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
            if frame_codec.capacity(bits * self._symbols, rate)
        ]
        if not self._open_loop:
            raise ValueError(f"a frame of {self._symbols} symbols is too small to carry a payload")
        self._open_bits = np.array([float(o.bits * o.code_rate) for o in self._open_loop])
        self._open_needs = np.array([threshold_db(o.bits, o.code_rate) for o in self._open_loop])
        needs = [10 ** (threshold_db(bits, code_rate) / 10) for bits in MODULATIONS.values()]
        self._step_needs = np.diff([0, *needs])
        self._waterfall_db = _WATERFALL_DB * max(_WATERFALL_SYMBOLS / self._symbols, 1) ** 0.5
        self._margin_db = {False: 0.0, True: 0.0}
        self._sinr_db = -np.inf
        self._chosen = 0
        self._in_use: tuple[int, Fraction] | None = None
        self._outcomes: deque[bool] = deque(maxlen=_PROVING_FRAMES)

    def learn(self, header: air_header, delivered: bool, failing: bool) -> None:
        """failing says that the latest choice has lost several frames in a row."""
        closed_loop = header.plan_id != 0
        used = None if closed_loop else (header.bits_per_symbol, CODE_RATES[header.rate_index])
        if used != self._in_use:
            self._in_use = used
            self._outcomes.clear()
        self._outcomes.append(delivered)
        margin_db = self._margin_db[closed_loop]
        if used and not delivered and self._sinr_db < threshold_db(*used) + margin_db:
            return  # the forecast already knows better
        margin_db += -_STEP_DOWN_DB if delivered else _LEAP_DB if failing else _STEP_UP_DB
        self._margin_db[closed_loop] = min(max(margin_db, 0), _LARGEST_MARGIN_DB)

    def choose(self, forecast: Forecast) -> Loading:
        """A modulation for `none`, or a number of coded bits for `fast`."""
        self._sinr_db = forecast.sinr_db
        open_worth, (coded, closed_worth) = self._open_worth(forecast), self._closed_worth(forecast)
        worth = np.r_[open_worth, closed_worth / _CLOSING_GAIN]
        if worth.max() <= 0:
            self._chosen = 0
        elif worth.max() > _CHANGING_GAIN * worth[self._chosen]:
            self._chosen = int(worth.argmax())
        if self._chosen < open_worth.size:
            return self._open_loop[self._chosen]
        return Loading(0, int(coded[self._chosen - open_worth.size]), self._code_rate)

    def _open_worth(self, forecast: Forecast) -> NDArray:
        margins = forecast.sinr_db - self._open_needs - self._margin_db[False] - forecast.caution_db
        if self._outcomes.count(False) <= _PROVEN_LOSS * len(self._outcomes):
            proven = np.array([(o.bits, o.code_rate) == self._in_use for o in self._open_loop])
            margins += proven * (max(_PROVEN_DB - forecast.fall_db, 0) + 2 * forecast.caution_db)
        return self._worth(self._open_bits, margins, forecast.sinr_errors_db)

    def _closed_worth(self, forecast: Forecast) -> tuple[NDArray, NDArray]:
        """The coded bits of a frame after each step of bit loading, and their worth."""
        cells = forecast.cell_snr.size
        order = loading_order(forecast.cell_snr, 1, self._code_rate)
        prices = (self._step_needs[:, None] / forecast.cell_snr).ravel()[order]
        held_db = _PLAN_LOSS_DB + self._margin_db[True] + forecast.caution_db
        margins = 10 * np.log10(cells / np.cumsum(prices)) - held_db
        coded = 2 * np.arange(1, prices.size + 1) * self._symbols // cells
        bits = coded * float(self._code_rate) / self._symbols * (coded >= _LEAST_CODED_BITS)
        return coded, self._worth(bits, margins, forecast.cell_errors_db)

    def _worth(self, bits: NDArray, margins_db: NDArray, errors_db: NDArray) -> NDArray:
        """The bits that each choice is expected to deliver, less the penalty for losses."""
        success = scipy.special.ndtr((margins_db[:, None] + errors_db) / self._waterfall_db)
        return np.asarray(bits * (1 - (1 + _LOSS_PENALTY) * (1 - success.mean(axis=1))))
