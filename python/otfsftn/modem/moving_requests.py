# SPDX-License-Identifier: GPL-3.0-or-later
"""The requests that carry a path model: their ids, their pace, and how old they are when used."""

from __future__ import annotations

import itertools
from collections import deque

from .._kernels import air_header, frame_report, moving_plan, plan_request
from .prediction import Prediction

#: A model is used while it misses less than this share of the channel. On EVA, a plan from a worse
#: one carries less than open loop.
USABLE_ERROR = 0.12
#: A plan stands while less than this share changes.
STILL = 3e-3
_NAMED_TICKS: int = moving_plan.named_ticks
_ALL_IDS = range(_NAMED_TICKS, air_header.max_plan_id, _NAMED_TICKS)
#: A receiver leaves the second ones to a sender that announces plans of its own.
_IDS, ANNOUNCED_IDS = _ALL_IDS[:-2], _ALL_IDS[-2:]
# In symbols: the ages at which a model is used if feedback takes 10 ms, and the horizon that is
# asked for at first, which suits reciprocity too.
_ASSUMED_AGES, _FIRST_HORIZON = (65e3, 105e3), 270e3
# The horizon doubles once a model is used at this share of it, or none has been used within it.
_NEARLY_SPENT = 0.6


def request_id(plan_id: int) -> int:
    """Of the request that moves from which a header's plan id would have come."""
    return plan_id - plan_id % _NAMED_TICKS


class MovingRequests:
    """All times count symbols."""

    def __init__(self) -> None:
        self._ids = itertools.cycle(_IDS)
        self._covering = 0  # the id that would cover the standing plan in use
        self._ages: deque[tuple[float, float]] = deque(maxlen=4)
        self._longest = _FIRST_HORIZON
        self._due = self._asked_at = -float("inf")
        self._unused_since: float | None = None
        #: Of the last model that was asked for.
        self.horizon = 0.0

    @property
    def ages(self) -> tuple[float, float]:
        """Those between which models have lately been used."""
        if not self._ages:
            return _ASSUMED_AGES
        return min(first for first, _ in self._ages), max(last for _, last in self._ages)

    def observe(self, report: frame_report, frame_symbols: int) -> None:
        """Takes the first frame of a burst, or of a part of one."""
        header, age = report.header, report.plan_age
        self._covering = request_id(header.plan_id) if age is None else 0
        if age is not None:
            self._unused_since = None
            if header.index == 0:
                self._ages.append((age, age + header.frames * frame_symbols))
            if age > _NEARLY_SPENT * self._longest:
                self._reach_further()

    def _reach_further(self) -> None:
        self._longest = min(2 * self._longest, 16 * _FIRST_HORIZON)

    def is_due(self, now: float) -> bool:
        """An id may name another model only once the last has run out."""
        return not self._asked_at <= now < self._due

    def complete(
        self, request: plan_request, prediction: Prediction | None, snr: float, now: float
    ) -> None:
        """Makes a request one that moves. Without a prediction it asks for open loop."""
        request.moves = True
        request.plan_id = next(free for free in self._ids if free != self._covering)
        if not prediction:
            self._unused_since = None
            return
        if self._unused_since is None:
            self._unused_since = now
        elif now - self._unused_since > self._longest:
            self._unused_since = now
            self._reach_further()
        self.horizon = horizon = min(prediction.horizon(2 * USABLE_ERROR), self._longest)
        prediction.describe(request, snr, horizon)
        self._asked_at, self._due = now, now + horizon / (len(_IDS) - 2)
