# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a precoder that the user has picked gets a plan that stands, one that moves, or none."""

from __future__ import annotations

import math
from collections import deque
from enum import Enum
from statistics import fmean

import numpy as np

from .._kernels import frame_report, frame_status
from ..maths.allocation import Loading
from .adaptation import open_loop_db
from .format import AirFormat
from .moving_requests import STILL, USABLE_ERROR
from .prediction import Prediction
from .thresholds import threshold_db

# All were set on EVA from 0 to 7.5 kHz. For want of a model, a plan stands while up to this share
# of the channel's power changes.
_NEARLY_STILL = 0.03
# Fading within a frame may cost so many dB of capacity, and the channel still count as slow.
_MOST_FADING_DB = 0.25
_SPECTRA, _COMPARED = 256, 32
# Plans are given up if their last frames deliver less than this share of what open loop would
# have, by more than so many frames.
_JUDGED_FRAMES, _LEAST_SHARE, _CHANCE_FRAMES = 128, 0.94, 4
# The frames until they are tried again, which double each time.
_FIRST_REST, _LONGEST_REST = 1024, 16384


class Course(Enum):
    STANDING = "a plan that stands"
    MOVING = "plans that move"
    UNPREDICTABLE = "the channel changes before a plan arrives, and its paths cannot be predicted"
    UNTIMED = (
        "the channel moves, and the transmitter does not know when its bursts leave: make its "
        "stream continuous, or give each PDU a tx_time"
    )
    UNMODELLED = "the channel changes before a plan arrives, and only air format 3 can predict it"
    HARMFUL = "its plans have delivered less than open loop would have"


def open_bits(air: AirFormat, loading: Loading) -> int:
    """The modulation that comes nearest to a loading."""
    return loading.bits or 2 * min(max(round(loading.coded_bits / air.frame.symbols / 2), 1), 4)


class ForcedPrecoder:
    """Watches the channel and the verdicts. All spans count frames."""

    def __init__(self, air: AirFormat, loading: Loading) -> None:
        bits = open_bits(air, loading)
        self._threshold_db = threshold_db(bits, loading.code_rate)
        self._open_bits = bits * air.frame.symbols
        self._spectra: deque[np.ndarray] = deque(maxlen=_SPECTRA)
        self._fading_db: deque[float] = deque(maxlen=_COMPARED)
        self._outcomes: deque[tuple[float, bool]] = deque(maxlen=_JUDGED_FRAMES)
        self._rest, self._resting = _FIRST_REST // 2, 0
        self._course = Course.STANDING

    def observe(self, reports: list[frame_report]) -> None:
        bands = np.array([report.band_snr for report in reports], float) + 1e-9
        self._spectra += list(np.sqrt(bands / bands.mean(axis=1, keepdims=True)))
        sinrs = np.array([(r.open_loop_sinr, r.capacity_sinr) for r in reports]) + 1e-9
        linear_db, capacity_db = 10 * np.log10(sinrs).T
        self._fading_db += list(10 * np.log10(np.expm1(np.log1p(bands).mean(axis=1))) - capacity_db)
        passes = max(reports[-1].most_passes, 1)
        would = open_loop_db(linear_db, capacity_db, passes) > self._threshold_db
        for report, would_decode in zip(reports, would, strict=True):
            if report.header.plan_id and report.status in (
                frame_status.ok,
                frame_status.bad_payload,
            ):
                # Modes that are off carry nothing, so frames count by their size.
                size = report.coded_bits / self._open_bits or 1
                self._outcomes.append((size * (report.status == frame_status.ok), would_decode))
        self._resting -= len(reports)
        delivered, possible = np.reshape(list(self._outcomes), (-1, 2)).sum(axis=0)
        if delivered < _LEAST_SHARE * possible - _CHANCE_FRAMES:
            if self._resting <= 0:
                self._rest = self._resting = min(2 * self._rest, _LONGEST_REST)
            self._outcomes.clear()
        elif -self._resting > _LONGEST_REST:
            self._rest = _FIRST_REST // 2

    def _change_over(self, lag: int) -> float:
        """The share of the channel that has lately changed in so many frames."""
        if fmean(self._fading_db) > _MOST_FADING_DB:
            return 1
        spectra = np.array(self._spectra)
        apart = max(min(lag, len(spectra) // 2), 1)
        changes = (spectra[apart:] - spectra[:-apart])[-_COMPARED:]
        return float(2 * np.mean(changes**2)) if changes.size else 0

    def course(
        self,
        last: frame_report,
        prediction: Prediction | None,
        can_move: bool,
        lag: int,
        age: float,
    ) -> Course:
        """A standing plan would be lag frames old when it is used, and a model age symbols."""
        # What is in force has the benefit of the doubt.
        standing, moving = (2 if self._course == c else 1 for c in (Course.STANDING, Course.MOVING))
        error = prediction.error_at(age) if prediction else math.inf
        change = self._change_over(lag)
        is_usable = can_move and last.keeps_time and error < USABLE_ERROR * moving / 2
        if self._resting > 0:
            self._course = Course.HARMFUL
        elif prediction and is_usable and prediction.change_over(age) > standing * (STILL + error):
            self._course = Course.MOVING
        elif is_usable or change < _NEARLY_STILL * standing:
            self._course = Course.STANDING
        elif not can_move:
            self._course = Course.UNMODELLED
        else:
            self._course = Course.UNPREDICTABLE if last.keeps_time else Course.UNTIMED
        return self._course
