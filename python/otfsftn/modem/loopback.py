# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole modem through a simulated channel, one burst at a time."""

from __future__ import annotations

import math
from collections import deque
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from ..maths.allocation import DEFAULT_CODE_RATE, NoPlan, noise_variance
from ..maths.frame import FrameConfig
from ..maths.paths import Paths
from .chooser import PlanChooser
from .follower import PlanFollower
from .format import LEAD_IN, AirFormat
from .plans import air_loading, build_plan, cell_gains, exact_request, fast_request
from .refusals import count_refusal

DEFAULT_FEEDBACK_DELAY = 10e-3
_LONGEST_FEEDBACK_DELAY = 3600
# Water-filling needs some noise, also where the channel adds none.
_BEST_SNR = 1e6


class Loopback:
    """The kernels of `transmitter` and `receiver` in lockstep, so that a seed fixes the outcome.

    With estimated CSI the loop closes through real plan requests, which arrive feedback_delay
    seconds of signal after the burst that prompted them. With perfect CSI the receiver is given the
    paths, and so is the transmitter, in time for the same burst; only `auto` still needs feedback.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "none",
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction = DEFAULT_CODE_RATE,
        csi: str = "estimated",
        feedback_delay: float = DEFAULT_FEEDBACK_DELAY,
    ) -> None:
        if csi not in ("perfect", "estimated"):
            raise ValueError(f"the CSI is perfect or estimated, not {csi!r}")
        if not 0 <= feedback_delay <= _LONGEST_FEEDBACK_DELAY:
            raise ValueError(
                f"the feedback delay must be from 0 to {_LONGEST_FEEDBACK_DELAY} seconds, "
                f"not {feedback_delay}"
            )
        self.air = air = AirFormat.of(frame)
        self._loading = air_loading(air, precoder, modulation, target_rate, code_rate)
        self._precoder = precoder
        self._perfect = csi == "perfect"
        self._foresees = self._perfect and precoder not in ("none", "auto")
        self.sender = _kernels.transmitter(air.open_loop_plan(modulation or "qpsk", code_rate))
        self.detector = _kernels.frame_synchronizer(air.kernel)
        self.receiver = _kernels.receiver(air.kernel)
        self.follower = PlanFollower(air, self.sender, precoder)
        self._chooser = None
        if precoder != "none" and not self._foresees:
            self._chooser = PlanChooser(air, self.receiver, precoder, self._loading)
        self._delay_bursts = math.ceil(feedback_delay / air.burst_seconds)
        self._in_flight: deque[tuple[int, bytes]] = deque()
        self._channel: tuple[Paths, float] | None = None
        self._foreseen = b""
        self.counts = self._chooser.counts if self._chooser else {"refused": 0}

    def prepare(self, paths: Paths, snr_db: float) -> int:
        """Sets the next burst's channel, with time zero at its preamble. Returns its capacity."""
        self._channel = paths, noise_variance(snr_db)
        if self._foresees:
            try:
                self._plan_for(paths, 1 / max(self._channel[1], 1 / _BEST_SNR))
            except NoPlan as error:
                count_refusal(self.counts, "refused", f"a burst went open loop: {error}")
                self.sender.follow(None)
                self._foreseen = b""
        return self.capacity()

    def capacity(self) -> int:
        """The bytes that fit the next burst, once the feedback that is due has arrived."""
        while self._in_flight and self._in_flight[0][0] <= self.sender.bursts:
            self.follower.receive([self._in_flight.popleft()[1]])
        return int(self.sender.capacity())

    def transmit(self, payload: bytes | None) -> NDArray[np.complex64]:
        """The samples of one burst. None sends the next part of a PDU given to sender.load()."""
        if payload is not None:
            if len(payload) > (capacity := self.sender.capacity()):
                raise ValueError(
                    f"the payload has {len(payload)} bytes; the burst holds {capacity}"
                )
            self.sender.load(payload)
        return np.asarray(self.sender.send())

    def carry(self, payload: bytes | None, seed: int) -> _kernels.reception | None:
        """Sends one burst through the prepared channel. None if the receiver missed it."""
        if self._channel is None:
            raise ValueError("call prepare() first, to set the channel")
        (paths, noise), rate = self._channel, self.air.frame.sample_rate
        in_samples = paths.gains, paths.delays * rate, paths.dopplers / rate
        lead = LEAD_IN * self.air.frame.sps
        truth = None
        if self._perfect:
            sent = self.sender.bursts * self.sender.burst_samples + lead
            truth = _kernels.true_channel(list(zip(*in_samples, strict=True)), sent, noise)
        samples = _kernels.apply_channel(self.transmit(payload), *in_samples, lead, noise, seed)
        return self.receive(samples, truth)

    def receive(
        self, samples: NDArray, truth: _kernels.true_channel | None = None
    ) -> _kernels.reception | None:
        """Takes the samples of one burst, and starts any feedback on its way."""
        self.detector.push(samples)
        best = None
        while burst := self.detector.pop():
            heard = self.receiver.receive(burst, truth)
            if best is None or heard.report.has_header:
                best = heard
        if best and self._chooser:
            self._chooser.observe(best)
            if request := self._chooser.request():
                self._in_flight.append((self.sender.bursts + self._delay_bursts, request))
        return best

    def _plan_for(self, paths: Paths, snr: float) -> None:
        cell_snr = snr * cell_gains(self.air, paths)
        if self._precoder == "fast":
            request = fast_request(self.air, cell_snr, self._loading)
        else:
            request = exact_request(self.air, self._precoder, paths, cell_snr.mean(), self._loading)
        described = request.cells.tobytes() + request.paths.tobytes() + str(request.snr).encode()
        if described != self._foreseen:
            plan = build_plan(self.air, request)
            self.receiver.add_plan(plan)
            self.sender.follow(plan)
            self._foreseen = described
        self.sender.renew()
