# SPDX-License-Identifier: GPL-3.0-or-later
"""What a chooser knows of the sender that it watches, and what it last asked of it."""

from __future__ import annotations

from .._kernels import air_layout, frame_report, plan_request
from ..maths import NoPlan
from .air_basis import FINE_CODE_RATES
from .duty import Duty
from .format import AirFormat
from .issuer import Issuer, Receiving
from .moving_rate import cells_for
from .moving_requests import MovingRequests
from .prediction import Prediction, needs_of
from .refusals import count_refusal

#: In frames: the least from one choice to the next, and from one measurement to the next.
INTERVAL, FRAMES_PER_MEASUREMENT = 8, 2
# The frames before the first choice.
_FIRST_CHOICE = 4
# On the air, requests take about this share of the time.
_AIRTIME_SHARE = 0.04


class WatchedLink:
    """A PlanChooser keeps it up to date, and its policy makes requests through it."""

    def __init__(
        self, air: AirFormat, receiver: Receiving, counts: dict[str, int], is_on_air: bool
    ) -> None:
        self.air, self.receiver, self.counts, self.is_on_air = air, receiver, counts, is_on_air
        self.issuer, self.moving = Issuer(air, receiver), MovingRequests()
        self.sender = 0
        self.due = _FIRST_CHOICE  # the count of frames from which the next choice may come
        self.heard_at = self._asked_at = 0  # in samples
        self.start(air.kernel.layout)

    def start(self, layout: air_layout) -> None:
        """Forgets the channel, and the request in force."""
        self.lay_out(layout)
        self.burst_frames = 1
        self.duty = Duty()
        self.request: bytes | None = None
        self.asked: plan_request | None = None  # the same, before it was packed
        self.spacing = 0  # the samples that must pass before the next request
        self.latest: frame_report | None = None  # of the last burst, with or without frames

    def lay_out(self, layout: air_layout) -> None:
        self.layout = layout
        self.stride = int(self.air.laid_out(layout).kernel.stride)

    @property
    def now(self) -> float:
        """In symbols."""
        return self.heard_at / self.air.frame.sps

    @property
    def has_enough_frames(self) -> bool:
        return self.issuer.frames >= self.due

    @property
    def is_too_soon(self) -> bool:
        """Whether a new request would take more than its share of the air."""
        return self.heard_at - self._asked_at < self.spacing

    def prediction(self) -> Prediction | None:
        return Prediction.of(self.air, self.latest) if self.latest else None

    def move(self, request: plan_request, prediction: Prediction | None, snr: float) -> None:
        """Issues it as a request that moves."""
        self.moving.complete(request, prediction, snr, self.now)
        request.needs = needs_of(FINE_CODE_RATES[request.rate_index])
        if prediction:
            request.cell_factor, request.hold = cells_for(self.air, prediction), prediction.hold
        self.issue(request)

    def issue(self, request: plan_request) -> None:
        request.duty = self.duty.ask()
        self.asked = request
        self.request = self.issuer.issue(request, self.sender)
        self.counts["requests"] += 1
        if self.is_on_air:
            shape = self.air.kernel
            blocks = shape.control_blocks([self.request])
            symbols = shape.burst_symbols(0, blocks) - shape.burst_symbols(0)
            self._asked_at = self.heard_at
            self.spacing = round(symbols * self.air.frame.sps / _AIRTIME_SHARE)

    def refuse(self, error: NoPlan) -> None:
        count_refusal(self.counts, "refused", f"no new plan was asked for: {error}")
