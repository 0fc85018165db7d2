# SPDX-License-Identifier: GPL-3.0-or-later
"""The requests that carry a path model: their ids, their pace, and how old they are when used."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from .._kernels import air_header, frame_report, moving_plan, plan_request
from .prediction import Prediction

#: A model is used while it misses less than this share of the channel. On EVA, a plan from a worse
#: one carries less than open loop.
USABLE_ERROR = 0.12
_IDS = air_header.max_plan_id // moving_plan.named_ticks
# In symbols: the ages at which a model is used if feedback takes 10 ms, and the horizon that is
# asked for at first, which suits reciprocity too.
_ASSUMED_AGES, _FIRST_HORIZON = (65e3, 105e3), 320e3


class _Issued(NamedTuple):
    rate_index: int
    model_time: int
    expires: float  # on the receiver's clock


class MovingRequests:
    """All times count symbols."""

    def __init__(self) -> None:
        self._issued: dict[int, _Issued] = {}
        self._number = 0
        self._ages: deque[tuple[int, int]] = deque(maxlen=4)
        self._longest = _FIRST_HORIZON
        self._due = self._asked_at = -float("inf")
        self._unused_since: float | None = None

    @property
    def ages(self) -> tuple[float, float]:
        """Those between which models have lately been used."""
        if not self._ages:
            return _ASSUMED_AGES
        return min(first for first, _ in self._ages), max(last for _, last in self._ages)

    def names(self, report: frame_report, now: float, frame_symbols: int) -> int:
        """The id of the request from which a frame's plan was derived, or 0."""
        header = report.header
        plan_id = header.plan_id - header.plan_id % moving_plan.named_ticks
        issued = self._issued.get(plan_id)
        if not issued or issued.rate_index != header.rate_index or now > issued.expires:
            return 0
        if header.index == 0 and (age := (report.sender_time or 0) - issued.model_time) >= 0:
            self._ages.append((age, age + header.frames * frame_symbols))
        self._unused_since = None
        return int(plan_id)

    def is_due(self, now: float) -> bool:
        """An id may name another model only once the last has run out."""
        return not self._asked_at <= now < self._due

    def complete(
        self, request: plan_request, prediction: Prediction | None, snr: float, now: float
    ) -> None:
        """Makes a request one that moves. Without a prediction it asks for open loop."""
        request.moves = True
        self._number = self._number % _IDS + 1
        request.plan_id = self._number * moving_plan.named_ticks
        self._issued.pop(request.plan_id, None)
        if not prediction:
            self._unused_since = None
            return
        if self._unused_since is None:
            self._unused_since = now
        elif now - self._unused_since > 2 * self._longest:
            self._longest, self._unused_since = min(2 * self._longest, 16 * _FIRST_HORIZON), now
        horizon = min(prediction.horizon(2 * USABLE_ERROR), max(self._longest, 2 * self.ages[1]))
        prediction.describe(request, snr, horizon)
        self._issued[request.plan_id] = _Issued(
            request.rate_index, request.model_time, now + 1.1 * horizon
        )
        self._asked_at, self._due = now, now + horizon / (_IDS - 1)
