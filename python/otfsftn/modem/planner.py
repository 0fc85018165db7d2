# SPDX-License-Identifier: GPL-3.0-or-later
"""All that a receiver does about plans, off its sample path."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from .._kernels import air_plan, burst_receiver, plan_request, reception
from .chooser import PlanChooser
from .format import AirFormat
from .plans import Loading, build_plan


class ReceiverPlanner:
    """Learns the plans that the far transmitter announces, and asks for plans if told to."""

    def __init__(self, air: AirFormat, receiver: burst_receiver) -> None:
        self._air = air
        self._receiver = receiver
        self._chooser: PlanChooser | None = None
        self._announced: tuple[bytes, air_plan] | None = None

    def ask_for(self, precoder: str, loading: Loading) -> None:
        """Any thread may call this."""
        closed = precoder != "none"
        self._chooser = (
            PlanChooser(self._air, self._receiver, precoder, loading) if closed else None
        )

    def step(self, receptions: Sequence[reception]) -> bytes | None:
        """Takes the receptions that have gathered, and returns the feedback that is due."""
        for heard in receptions:
            if heard.announcement:
                self._accept(heard.announcement)
        if not (receptions and (chooser := self._chooser)):
            return None
        for heard in receptions:
            chooser.observe(heard)
        return chooser.request()

    def _accept(self, announcement: bytes) -> None:
        # If this fails, the frames under the plan are counted as they arrive.
        with contextlib.suppress(ValueError):
            if not self._announced or self._announced[0] != announcement:
                plan = build_plan(self._air, plan_request.parse(announcement))
                self._announced = announcement, plan
            # A repeat keeps the plan among those that the receiver remembers.
            self._receiver.add_plan(self._announced[1])
