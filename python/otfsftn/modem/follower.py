# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's end of the closed loop."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterable

from .._kernels import frame_scheduler, plan_request, rules
from ..maths import NoPlan, Plan
from .adaptation import sturdiest_plan
from .format import AirFormat
from .moving_requests import ANNOUNCED_IDS
from .plans import plans_of, precoder_kind
from .refusals import count_refusal

# Frames from a plan's announcement to its use, and from one announcement to the next.
_HOLD, _ANNOUNCEMENT_INTERVAL = 32, 64
# So many models in a row that ran out while they were in force are more than a pause.
_LATE_MODELS = 3


class PlanFollower:
    """Moves a sender to the plans that feedback asks for.

    counts says what became of each request. `mismatched` are those whose plan came out otherwise
    here than at the receiver, and `unwanted` those for a precoder other than this end's.
    `others` were about another sender's link. `open_loop` counts those that had to give up this
    end's precoder, or whose model had run out when it was needed.
    """

    def __init__(self, air: AirFormat, sender: frame_scheduler, precoder: str) -> None:
        self.precoder = precoder
        outcomes = ("followed", "repeated", "late", "corrupt", "mismatched", "unwanted", "others")
        self.counts = dict.fromkeys((*outcomes, "open_loop"), 0)
        self._unpredicted = self._late_models = 0
        self._air = air
        self._sender = sender
        self._current: plan_request | None = None
        self._has_numbered_peer = False
        self._announced_at = -_ANNOUNCEMENT_INTERVAL
        self._announced_ids = itertools.cycle(ANNOUNCED_IDS)
        self._old_sessions: deque[int] = deque(maxlen=16)

    def forget(self) -> None:
        """Returns to open loop until the next request."""
        self._current = None
        self._sender.follow(None)
        self._sender.set_duty(plan_request.full_duty)

    def receive(self, messages: Iterable[bytes], reciprocal: bool = False) -> None:
        """Takes the requests that have gathered, and designs for the newest alone. It passes
        acknowledgements on to the sender.

        Reciprocal requests come from this end's own receiver, so the far one must be told.
        """
        if self._sender.has_lapsed:
            self._current = None
            self._old_sessions.clear()
        newest = self._current
        for message in messages:
            if self._sender.acknowledge(message):
                continue
            try:
                request = plan_request.parse(message)
            except ValueError as error:
                count_refusal(self.counts, "corrupt", f"feedback was ignored: {error}")
                continue
            if not self._concerns(request, reciprocal):
                self.counts["others"] += 1
                continue
            if not self._wants(request):
                # Only `auto` asks for open loop, with a rate that it has picked.
                asked = request.kind.name.replace("_", "-").replace("none", "auto")
                advice = (
                    f"the receiver asks for the precoder {asked}, and this end was given "
                    f"{self.precoder}: give AirPlans or the transmitter the precoder of the "
                    "plan_chooser or the receiver"
                )
                count_refusal(self.counts, "unwanted", advice)
                continue
            if fault := self._fault(request, newest):
                self.counts[fault] += 1
                if fault == "repeated" and newest is self._current:
                    self._renew(reciprocal)
                continue
            if newest and newest.session != request.session:
                self._old_sessions.append(newest.session)
            newest = request
        if newest is None or newest is self._current:
            return
        if reciprocal and not self._may_announce():
            self._renew(reciprocal)
        else:
            self._follow(newest, reciprocal)

    def _concerns(self, request: plan_request, reciprocal: bool) -> bool:
        """A reciprocal request is addressed to the far end, whose channel this one shares."""
        own, destination, about = (
            self._sender.settings.sender,
            self._sender.settings.destination,
            request.addressee,
        )
        if about is None or not reciprocal:
            return about in (None, own)
        if destination is not None:
            return bool(about == destination)
        # One about this end's own number is of its echo, unless neither end was given a number.
        self._has_numbered_peer |= about != own
        return about != own or not (own or self._has_numbered_peer)

    def _wants(self, request: plan_request) -> bool:
        if self.precoder in ("none", "auto"):
            return self.precoder == "auto"
        return bool(request.kind == precoder_kind(self.precoder))

    def _fault(self, request: plan_request, newest: plan_request | None) -> str | None:
        if newest is None or newest.session != request.session:
            return "late" if request.session in self._old_sessions else None
        ahead = (request.counter - newest.counter) % 2**32
        return "repeated" if ahead == 0 else "late" if ahead >= 2**31 else None

    def _may_announce(self) -> bool:
        return bool(self._sender.frames - self._announced_at >= _ANNOUNCEMENT_INTERVAL)

    def _announce(self, request: plan_request) -> None:
        own = plan_request.parse(request.pack())
        if own.addressee is not None:
            own.addressee = self._sender.settings.sender
        self._sender.announce(own.pack())
        self._announced_at = self._sender.frames

    def _renew(self, reciprocal: bool) -> None:
        self._sender.renew()
        if reciprocal and self._current and self._current.plan_id and self._may_announce():
            self._announce(self._current)

    def _watch_open_loop(self, request: plan_request) -> None:
        unpredicted = self._sender.counts().unpredicted_frames
        had_model = self._current and self._current.model and self._current.has_time
        is_late = had_model and unpredicted > self._unpredicted
        self._unpredicted, self._late_models = unpredicted, (self._late_models + 1) * bool(is_late)
        if self.precoder == "auto":
            return
        if self._late_models == _LATE_MODELS:
            reason = "the channel cannot be predicted as far as the feedback and the designs take"
        elif had_model and request.moves and not request.model:
            reason = "the receiver has given up its plans, and says why"
        else:
            return
        message = f"frames go open loop in place of {self.precoder}: {reason}"
        count_refusal(self.counts, "open_loop", message)

    def _follow(self, request: plan_request, reciprocal: bool) -> None:
        announced = reciprocal and request.plan_id != 0
        if reciprocal and request.moves:
            # This end's receiver counts the same samples as its transmitter.
            request.model_time, request.has_time = request.heard_time, True
            request.plan_id = next(self._announced_ids)
        self._watch_open_loop(request)
        if announced:
            self._announce(request)
        try:
            settings = self._sender.settings
            if not rules.has_head[request.layout.version] and (settings.sender or settings.retries):
                raise NoPlan("it is for air format 1, which has no sender's number and no retries")
            if request.layout.version > self._air.version:
                raise NoPlan(
                    f"it is for air format {request.layout.version}, and this end sends "
                    f"format {self._air.version}"
                )
            if not rules.has_addresses[request.layout.version] and (
                settings.destination is not None or settings.timestamps
            ):
                raise NoPlan("it is for an air format that has no destination and no timestamps")
            plan = plans_of(self._air, request)
            if isinstance(plan, Plan) and plan.id != request.plan_id:
                raise NoPlan("it comes out otherwise here: give both ends the same frame")
            self.counts["followed"] += 1
        except NoPlan as error:
            count_refusal(self.counts, "mismatched", f"a requested plan was not followed: {error}")
            plan = None
        # Any other precoder has a modulation that the user has picked for open loop.
        fallback = sturdiest_plan(self._air) if self.precoder == "auto" else None
        self._sender.follow(plan, _HOLD if announced else 0, fallback)
        # What this end's own receiver can take says nothing of the far one.
        self._sender.set_duty(request.full_duty if reciprocal else request.duty)
        self._sender.set_time_wanted(request.wants_time and not reciprocal)
        self._current = request
