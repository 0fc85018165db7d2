# SPDX-License-Identifier: GPL-3.0-or-later
"""The requests of one chooser: their numbers, their plans' ids, and how soon they are followed."""

from __future__ import annotations

import secrets
from typing import NamedTuple, Protocol

import numpy as np

from .._kernels import air_header, moving_plan, plan_request, rules
from ..maths import NoPlan, Plan
from .format import AirFormat
from .plans import plans_of, shared_plan

# In frames.
_ASSUMED_LAG, _LONGEST_LAG = 24, 96
# As many as the receiver keeps.
_REMEMBERED_PLANS = 64
_MOST_NUDGES, _MOST_AWAITED = 4, 8


class Receiving(Protocol):
    """What a chooser needs of the receiver whose bursts it watches."""

    def request_paths(self, sender: int | None = None) -> None: ...

    def want_tracking(self) -> None: ...

    def add_plan(self, plan: Plan | moving_plan) -> None: ...


class Name(NamedTuple):
    """All by which a header tells one plan from another."""

    plan: int
    rate: int
    layout: tuple[int, bool]


def name_of(plan_id: int, named: air_header | plan_request) -> Name:
    """plan_id is that of the request."""
    layout = named.layout
    return Name(plan_id or -named.bits_per_symbol, named.rate_index, (layout.slot, layout.spares))


class Issuer:
    """The receiver knows each plan before its request leaves, so no request needs an answer."""

    def __init__(self, air: AirFormat, receiver: Receiving) -> None:
        #: The frames that have been heard, and how many lately passed until a request was followed.
        self.frames, self.lag = 0, _ASSUMED_LAG
        #: Of the last request, unless that moves or is open loop.
        self.standing_id = 0
        self._air, self._receiver = air, receiver
        self._session, self._counter = secrets.randbits(32), 0
        self._remembered: dict[int, tuple[bytes, bytes, int]] = {}
        self._issued_at: dict[Name | None, int] = {}  # the frame, by the name of the plan
        self._asked_for: Name | None = None
        self._heard: Name | None = None

    @property
    def has_lapsed(self) -> bool:
        """Whether the sender has left the plan that it was last asked for."""
        return self._asked_for != self._heard and self._asked_for not in self._issued_at

    @property
    def is_awaited(self) -> bool:
        """Whether the last request has yet to be followed."""
        return self._asked_for in self._issued_at

    def hear(self, name: Name, frames: int) -> None:
        """Takes so many frames of a burst under this plan."""
        first, self.frames, self._heard = self.frames + 1, self.frames + frames, name
        if (issued := self._issued_at.pop(self._heard, None)) is not None:
            self.lag = min(first - issued, _LONGEST_LAG)
            # Requests before this one were lost or overtaken.
            self._issued_at = {name: at for name, at in self._issued_at.items() if at > issued}

    def issue(self, request: plan_request, sender: int) -> bytes:
        request.session, request.counter = self._session, (self._counter + 1) % 2**32
        request.addressee = sender if rules.has_addresses[request.layout.version] else None
        plan = plans_of(self._air, request) if request.moves else self._distinct_plan(request)
        self.standing_id = 0
        if isinstance(plan, Plan):
            request.plan_id = self.standing_id = plan.id
        if request.plan_id:
            self._receiver.add_plan(plan)
        self._asked_for, self._counter = name_of(request.plan_id, request), request.counter
        if self._asked_for != self._heard:
            self._issued_at.setdefault(self._asked_for, self.frames)
        # A sender that follows none would let them pile up.
        self._issued_at = dict(list(self._issued_at.items())[-_MOST_AWAITED:])
        return bytes(request.pack())

    def _distinct_plan(self, request: plan_request) -> Plan:
        """Nudges the request until no other plan that the receiver remembers has the same id.

        Frames that are in flight or are sent again under that other plan would never decode.
        """
        for nudge in range(_MOST_NUDGES):
            plan, cells = shared_plan(self._air, request), request.cells
            content = cells.tobytes(), request.paths.tobytes(), request.snr
            if not plan.id:
                return plan
            if self._remembered.setdefault(plan.id, content) == content:
                self._remembered[plan.id] = self._remembered.pop(plan.id)
                self._remembered = dict(list(self._remembered.items())[-_REMEMBERED_PLANS:])
                return plan
            if cells.size:
                # A level of 1 dB less, on the cells that have the least to lose.
                loaded = np.flatnonzero(cells[:, 0] * cells[:, 1])
                cells[loaded[np.argsort(cells[loaded, 1])[nudge % loaded.size]], 1] -= 1
                request.cells = cells
            else:
                request.snr -= 1
        raise NoPlan("its id is that of another plan in use")
