# SPDX-License-Identifier: GPL-3.0-or-later
"""What `auto` asks for while the channel can be predicted: cells that are loaded frame by frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from .air_basis import code_rates
from .format import AirFormat
from .heard import Heard
from .moving_requests import request_id
from .prediction import Prediction, needs_of

# These were set for goodput on EVA with two radios' offsets, from 50 Hz to 7.5 kHz and 3 to 35 dB.
# The SNR that the loading may count on, against the model's, before any frame has been tried.
_FIRST_OFFSET_DB, _OFFSETS_DB = -0.7, (-9.0, 2.0)
# The width of the waterfall, with what scatters from frame to frame, and the share by which each
# dB of loss widens it.
_WATERFALL_DB, _WIDENING = 0.3, 0.5
# How far below the middle of the waterfall a request stays, with retries and without.
_MARGINS_DB = {True: 0.42, False: 0.9}
# The first of those where a repair's delay matters.
_PROMPT_MARGIN_DB = 0.8
# Each verdict moves that middle by so much times its surprise: at first, and in the end.
_FIRST_STEP_DB, _LAST_STEP_DB, _SETTLING_FRAMES = 0.15, 0.04, 64
# So many verdicts make one step. More would overshoot at first.
_JUDGED_TOGETHER = 6
# A burst's frames fail together where the model errs, so one burst lowers the middle by no more
# than the first figure. Each frame of a whole one takes it the second of the way up to the third.
# Without retries neither holds, since they lost three times the frames for 2% more goodput.
_MOST_FALL_DB, _RECOVERY, _USUAL_MIDDLE_DB = 0.25, 0.005, -0.3
# While no plan moves, each frame takes it this share of the way back to where it began.
_IDLE_FORGETTING = 1e-3
# A share e of the channel that is mispredicted costs about this many dB times its root.
_ERROR_COST_DB = 3
# The receiver's and the radios' own errors, as a share of the channel's power.
_OWN_ERROR = 2e-4
# The best cell is this factor times the root of the delay spread over the Doppler spread.
_CELL_SCALE, _MOST_CELL_FACTOR = 1.4, 8
# `cyclic` serves while its bins leak less than this share into each other.
_MOST_LEAKAGE = 2e-3
# A code rate is changed only for this gain, since each has its own threshold.
_CHANGING_GAIN = 1.004
_BITS_PER_DB = 0.3
_SNR_STEPS = np.arange(-128, 256, 4)


def cells_for(air: AirFormat, prediction: Prediction) -> int:
    """The factor on the link's cells that balances their leakage in time and in frequency."""
    best = _CELL_SCALE * math.sqrt(prediction.delay_spread / (prediction.doppler_spread + 1e-9))
    factor = 2 ** round(math.log2(max(best / air.cell, 1)))
    return int(min(factor, _MOST_CELL_FACTOR))


def suits_cyclic(prediction: Prediction, slot: int) -> bool:
    return (math.pi * prediction.doppler_spread * slot) ** 2 / 3 < _MOST_LEAKAGE


@cache
def _steps(version: int) -> tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.float64]]:
    """For each code rate: the powers that two more bits cost at any SNR, rising, and each one's
    SNR. Then the rates themselves."""
    rates = code_rates(version)
    rises = np.diff(2 ** (np.array([needs_of(rate) for rate in rates]) / 16), prepend=0)
    costs = (rises[:, :, None] / 2 ** (_SNR_STEPS / 16)).reshape(len(rates), -1)
    order = costs.argsort(axis=1)
    rising = np.take_along_axis(costs, order, 1).astype(np.float32)
    return rising, order % _SNR_STEPS.size, np.array(rates, float)


def loaded_bits(snrs: NDArray, version: int) -> NDArray[np.float64]:
    """The payload that bit loading gives a cell on average, at each code rate of an air format."""
    places = (4 * np.log2(snrs.ravel() + 1e-9) + (0.5 - _SNR_STEPS[0] / 4)).astype(int)
    places = np.minimum(np.maximum(places, 0), _SNR_STEPS.size - 1)
    costs, at, values = _steps(version)
    counts = np.bincount(places, minlength=_SNR_STEPS.size)
    shares = (counts.astype(np.float32) / snrs.size).take(at)
    # What the steps before each leave of the power buys a share of it.
    bought = (1 - (costs * shares).cumsum(axis=1)) / costs + shares
    return np.asarray(2 * np.minimum(np.maximum(bought, 0), shares).sum(axis=1) * values)


@dataclass(frozen=True)
class MovingChoice:
    """snr is what the loading is to take the model's to be, and worth the payload of a symbol.
    gain is the share by which it beats the last choice, whose paths have also grown old."""

    rate: int
    snr: float
    offset_db: float
    worth: float
    gain: float


class MovingRate:
    """Picks the code rate, and learns from the verdicts how much of the model's SNR is there."""

    def __init__(self, air: AirFormat, is_prompt: bool = False) -> None:
        self._margins_db = _MARGINS_DB | ({True: _PROMPT_MARGIN_DB} if is_prompt else {})
        self._version = air.version
        self._least_width = max(1536 / air.frame.symbols, 1) ** 0.5
        self._offsets_db: dict[int, float] = {}  # of the requests, by their plan ids
        self._rate: int | None = None
        self._offset_db = _FIRST_OFFSET_DB  # of the last choice
        self._unshifted_db = 0.0  # the SNR of the last choice, without its offset
        self.forget()

    def forget(self) -> None:
        self._middle_db, self._verdicts = _FIRST_OFFSET_DB, 0
        self._offsets_db.clear()

    @property
    def _width(self) -> float:
        """The factor on the waterfall. Errors that more margin does not lessen make it wider."""
        return float(self._least_width - _WIDENING * min(self._middle_db, 0))

    def note_plan(self, plan_id: int, choice: MovingChoice) -> None:
        self._offsets_db[plan_id] = choice.offset_db

    def learn(self, heard: Heard, first: int, retransmits: bool) -> None:
        """Takes the frames from the first on."""
        moves = heard.moves[first:]
        idle = (1 - _IDLE_FORGETTING) ** (moves.size - np.count_nonzero(moves))
        self._middle_db = _FIRST_OFFSET_DB + idle * (self._middle_db - _FIRST_OFFSET_DB)
        tried = first + np.flatnonzero(moves & (heard.decoded | heard.failed)[first:])
        columns = heard.plan_id, heard.planned_snr, heard.passed
        verdicts = zip(*(column[tried].tolist() for column in columns), strict=True)
        # The frames of a burst share their plan's id, and are learnt from together.
        for (plan_id, snr), alike in groupby(verdicts, itemgetter(0, 1)):
            decoded = [verdict[2] for verdict in alike]
            # A sender that plans by reciprocity has made its own choice.
            announced_db = 10 * math.log10(snr) - self._unshifted_db
            used_db = self._offsets_db.get(request_id(plan_id), announced_db)
            lowest_db = self._middle_db - _MOST_FALL_DB
            for start in range(0, len(decoded), _JUDGED_TOGETHER):
                self._judge(used_db, decoded[start : start + _JUDGED_TOGETHER])
            if not retransmits:
                continue
            self._middle_db = max(self._middle_db, lowest_db)
            if all(decoded):
                lacking_db = max(_USUAL_MIDDLE_DB - self._middle_db, 0)
                self._middle_db += _RECOVERY * len(decoded) * lacking_db

    def _judge(self, used_db: float, decoded: list[bool]) -> None:
        width = self._width
        expected = math.erfc((used_db - self._middle_db) / (_WATERFALL_DB * width * 2**0.5)) / 2
        step_db = max(_FIRST_STEP_DB / (1 + self._verdicts / _SETTLING_FRAMES), _LAST_STEP_DB)
        self._middle_db += step_db * width * (sum(decoded) - len(decoded) * expected)
        self._middle_db = min(max(self._middle_db, _OFFSETS_DB[0]), _OFFSETS_DB[1])
        self._verdicts += len(decoded)

    def choose(
        self, prediction: Prediction, first: float, last: float, retransmits: bool
    ) -> MovingChoice:
        """For the frames between these ages of the model."""
        offset_db = self._middle_db - self._margins_db[retransmits] * self._width
        doubt_db = _ERROR_COST_DB * math.sqrt(prediction.error_at((first + last) / 2))
        self._unshifted_db = -10 * math.log10(1 / prediction.snr + _OWN_ERROR) - doubt_db
        snr = 10 ** ((self._unshifted_db + offset_db) / 10)
        worths = loaded_bits(snr * prediction.gains_between(first, last), self._version)
        if self._rate is None or worths.max() > _CHANGING_GAIN * worths[self._rate]:
            self._rate = int(worths.argmax())
        ageing_db = _ERROR_COST_DB * math.sqrt(prediction.error_at(last)) - doubt_db
        # Near its best, the goodput falls with the square of an offset's error.
        miss_db, self._offset_db = (offset_db - self._offset_db) ** 2, offset_db
        worth = float(worths[self._rate])
        gain = _BITS_PER_DB * (ageing_db + miss_db) / max(worth, _BITS_PER_DB)
        return MovingChoice(self._rate, snr, offset_db, worth, gain)
