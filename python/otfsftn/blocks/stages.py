# SPDX-License-Identifier: GPL-3.0-or-later
"""The two stages that close the loop, and so have a part in Python."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from .. import _blocks
from .._kernels import frame_scheduler, moving_plan
from ..maths import FrameConfig, Plan
from ..maths.allocation import DEFAULT_CODE_RATE
from ..modem import AirFormat, AirPlans
from ..modem.counts import sender_figures
from .background import Background
from .loop import Choosing, Following

Plans = AirPlans | Plan | Callable[[int], Plan] | None


class frame_encoder(_blocks.frame_encoder):
    """PDUs on the port `pdus` to frames of coded bits, one a byte, tagged with their plan.

    On the air, plans are AirPlans, and the port `feedback` takes the requests of a plan_chooser.
    For a known channel they are one Plan, or a function from the frame number to one, such as a
    PlanSchedule. With None, each PDU brings its plan to send().
    """

    def __init__(self, plans: Plans = None) -> None:
        if isinstance(plans, FrameConfig | AirFormat):
            raise ValueError(
                "expected a Plan, not a frame: give AirPlans(frame) for the air, or a "
                "PlanSchedule for a known channel"
            )
        if not isinstance(plans, AirPlans):
            super().__init__(plans)
            self._following = None
            return
        self._scheduler = scheduler = frame_scheduler(plans.open_loop, plans.settings)
        expects_requests = plans.precoder != "none" and not plans.feedback_address
        super().__init__(plans.air, scheduler, expects_requests, plans.gather)
        self._following = Following(plans, scheduler, self.requests())
        self._following.start(Background(self))

    def set_plans(self, plans: Plans) -> None:
        """Takes effect with the next frame."""
        if self._following and isinstance(plans, AirPlans):
            self._following.set_plans(plans)
        else:
            super().set_plans(plans)

    def send(self, pdu: bytes, plan: Plan | None = None, timeout: float = 10.0) -> bool:
        """Queues a PDU once few are waiting, where the port would drop it.

        False on a timeout, or after close().
        """
        return bool(super().send(bytes(memoryview(pdu)), plan, timeout))

    def room(self) -> int:
        """On the air: the bytes that one frame carries under the plan in force."""
        if not self._following:
            raise ValueError("for a known channel, ask frame_encoder.capacity(plan)")
        return int(self._scheduler.plan.payload_bytes)

    def counts(self) -> dict[str, Any]:
        """What has been sent and dropped so far, and what became of the feedback."""
        own = {"frames": self.frames(), "dropped_pdus": self.dropped(), "feedback": {}}
        if not self._following:
            return own
        return own | sender_figures(self._scheduler) | {"feedback": self._following.counts()}


class _Estimator:
    """A channel_estimator, as a chooser sees it through its block."""

    def __init__(self, background: Background) -> None:
        self._block = background.block

    def request_paths(self, sender: int | None = None) -> None:
        if block := self._block():
            block.request_paths(sender)

    def want_tracking(self) -> None:
        """An estimator whose port `channel` is connected always tracks."""

    def add_plan(self, plan: Plan | moving_plan) -> None:
        """The estimator learns each plan from its request."""


class plan_chooser(_blocks.plan_chooser):
    """A channel_estimator's messages on the port `channel` in, plan requests on `feedback` out.

    Connect `feedback` to the frame_encoder and to the channel_estimator. The requests also leave
    over ZeroMQ at feedback_address, if it is given. They ask for this modulation or target rate.
    `auto` picks both itself, and does so better if it hears a frame_decoder on the port `frames`.
    What a decoder's `feedback` sends to the port `acknowledgements` leaves with the requests.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "evd",
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction | str = DEFAULT_CODE_RATE,
        feedback_address: str | None = None,
    ) -> None:
        super().__init__(air := AirFormat.of(frame))
        background, settings = Background(self), (modulation, target_rate, code_rate)
        self._choosing = Choosing(air, _Estimator(background), self.receptions(), settings)
        self.set_precoder(precoder)
        self._choosing.start(background, feedback_address)

    def set_precoder(self, precoder: str) -> None:
        """Asks for plans of this precoder from now on. `none` asks for none."""
        self._choosing.set_precoder(precoder)

    def set_loading(
        self, modulation: str | None, target_rate: float | None, code_rate: Fraction | str
    ) -> None:
        """Asks for plans with this modulation or target rate, and this code rate, from now on."""
        self._choosing.set_loading((modulation, target_rate, code_rate))

    def counts(self) -> dict[str, int]:
        """The `requests` made, the channels `refused` a plan, the times that it asked for an
        `open_loop`, and the frames `dropped` unseen."""
        return self._choosing.counts()
