# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of the closed loop, on threads beside the blocks that they serve."""

from __future__ import annotations

import threading
from contextlib import nullcontext
from fractions import Fraction

from .. import _blocks
from .._kernels import frame_scheduler
from ..maths.blas import one_blas_thread
from ..modem.feedback_socket import FeedbackPublisher, FeedbackSubscriber
from ..modem.follower import PlanFollower
from ..modem.format import AirFormat
from ..modem.issuer import Receiving
from ..modem.peers import PeerChoosers
from ..modem.plans import AirPlans, air_loading
from .background import POLL_SECONDS, Background

# A modulation, a target rate and a code rate.
LoadingSettings = tuple[str | None, float | None, Fraction | str]


class Following:
    """Moves a scheduler to the plans that are asked for, on a block's ports or over ZeroMQ."""

    def __init__(
        self, plans: AirPlans, scheduler: frame_scheduler, requests: _blocks.request_box
    ) -> None:
        self.plans = plans
        self._scheduler, self._requests = scheduler, requests
        self._follower = PlanFollower(plans.air, scheduler, plans.precoder)
        self._lock = threading.Lock()
        address = plans.feedback_address
        self._socket = FeedbackSubscriber(address) if address else None

    def start(self, background: Background) -> None:
        if socket := self._socket:
            background.repeat(lambda: self._sort(socket.take(POLL_SECONDS)), socket.close)
        background.repeat(self._follow)

    def set_precoder(self, precoder: str) -> None:
        air_loading(self.plans.air, precoder)
        with self._lock:
            self._follower.precoder = precoder
            self._follower.forget()

    def set_plans(self, plans: AirPlans) -> None:
        fixed = "air", "feedback_address", "sender", "retries", "destination", "timestamps"
        if any(getattr(plans, name) != getattr(self.plans, name) for name in fixed):
            raise ValueError(
                "the frame and the feedback address cannot change once a block is made, nor can "
                "the sender, the retries, the destination and the timestamps"
            )
        self._scheduler.set_default_plan(plans.open_loop)
        if plans.precoder != self._follower.precoder:
            self.set_precoder(plans.precoder)

    def counts(self) -> dict[str, int]:
        """What became of each request. `dropped` came faster than plans could be designed."""
        return self._follower.counts | {"dropped": self._requests.dropped()}

    def _sort(self, messages: list[bytes]) -> None:
        """An acknowledgement goes to the scheduler at once, and waits for no design."""
        for message in messages:
            if not self._scheduler.acknowledge(message):
                self._requests.post(message)

    def _follow(self) -> None:
        requests = self._requests.take(POLL_SECONDS)
        for reciprocal in (False, True):
            if messages := [r.bytes for r in requests if r.reciprocal == reciprocal]:
                with self._lock:
                    self._follower.receive(messages, reciprocal)


class Choosing:
    """Chooses plans from a block's receptions, and sends the requests on its port `feedback`."""

    def __init__(
        self,
        air: AirFormat,
        receiver: Receiving,
        receptions: _blocks.reception_box,
        settings: LoadingSettings,
    ) -> None:
        self._air, self._receiver, self._receptions = air, receiver, receptions
        self._precoder, self._settings = "none", settings
        self._choosers = PeerChoosers(air, receiver, "none", air_loading(air, "none"))

    def start(self, background: Background, feedback_address: str | None) -> None:
        def choose() -> None:
            if not (receptions := self._receptions.take(POLL_SECONDS)):
                return
            with one_blas_thread():
                requests = self._choosers.answer(receptions)
            if block := background.block():
                for request in requests:
                    block.send_feedback(request)
                block.note_answered(len(receptions))

        if feedback_address:
            # On a thread of its own, so that no acknowledgement waits for a design.
            socket, sent = FeedbackPublisher(feedback_address), background.block().sent_feedback()
            background.repeat(lambda: list(map(socket.send, sent.take(POLL_SECONDS))), socket.close)
        background.repeat(choose)

    def set_precoder(self, precoder: str) -> None:
        self._ask_for(precoder, self._settings)

    def set_loading(self, settings: LoadingSettings) -> None:
        self._ask_for(self._precoder, settings)

    def _ask_for(self, precoder: str, settings: LoadingSettings) -> None:
        modulation, target_rate, code_rate = settings
        if precoder in ("none", "auto"):
            target_rate = None
        loading = air_loading(self._air, precoder, modulation, target_rate, code_rate)
        # Finding the libraries is slow, so that is done before frames flow.
        with one_blas_thread() if precoder != "none" else nullcontext():
            self._choosers = PeerChoosers(self._air, self._receiver, precoder, loading)
        self._precoder, self._settings = precoder, settings

    def counts(self) -> dict[str, int]:
        """`refused` are channels that allowed no plan, and `dropped` bursts that went unwatched."""
        return self._choosers.counts | {"dropped": self._receptions.dropped()}
