# SPDX-License-Identifier: GPL-3.0-or-later
"""A station's end of the link layer for its own packets: their plans, and how long they live."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ... import _kernels
from ...maths import Plan
from ..follower import PlanFollower
from ..format import AirFormat
from ..plans import MAX_RETRIES, precoder_kind
from .rates import Ladder
from .timing import Timing

# `auto` asks for no others, and a forged request for an exact design would cost much time.
_PRECODERS = [precoder_kind(name) for name in ("none", "fast", "cyclic")]
# The plan in force is dropped if the least SNR falls by so many dB within two reports.
_COLLAPSE_DB = 12
# So are the frames in flight, if at the new rate they would hold up fresh ones for so many beats.
_MOST_CATCHING_UP = 3
# The pilots and the head take about this share of a long burst.
_OVERHEAD = 0.12


class Sender:
    """Frames are given up by their age, so their retries are not limited."""

    def __init__(
        self, air: AirFormat, timing: Timing, address: int, peer: int, lead_in: int, backoff: float
    ) -> None:
        self.ladder = Ladder(air)
        self._air, self._timing = air, timing
        self._addresses, self._shaping = (address, peer), (lead_in, backoff)
        self._least_snrs_db = deque([-100], maxlen=2)
        self._unconfirmed = 0  # by the transmitters before this one
        self._payload = air.frame.symbols / 4  # of a frame, at first guessed
        self._start(0)

    def _start(self, old_epoch: int) -> None:
        address, peer = self._addresses
        settings = _kernels.link_settings(address, MAX_RETRIES, 0, 0, True, peer)
        settings.epoch = old_epoch and old_epoch % 4095 + 1
        self.kernel = _kernels.transmitter(self.ladder.top, *self._shaping, settings)
        self.follower = PlanFollower(self._air, self.kernel, "auto")
        self._answered = (0, 0, 0)  # the last acknowledgement that was taken: when, and the counts

    @property
    def unconfirmed(self) -> int:
        """The packets that were given up after they had been sent. Some may have arrived."""
        return self._unconfirmed + int(self.kernel.counts().abandoned_pdus)

    @property
    def pace(self) -> float:
        """The bytes that a sample of a long burst carries."""
        return (1 - _OVERHEAD) * self._payload / (self._air.frame.symbols * self._timing.sps)

    def set_snr(self, least_snr_db: int) -> bool:
        """As the peer reports it. Returns whether it has collapsed."""
        self.ladder.set_snr(least_snr_db)
        self.kernel.set_default_plan(self.ladder.top)
        if has_collapsed := least_snr_db < max(self._least_snrs_db) - _COLLAPSE_DB:
            self._least_snrs_db.clear()
            counts = self.kernel.counts()
            in_flight = self._payload * (counts.frames - counts.settled - counts.abandoned)
            self.follower.forget()
            self._payload = self.ladder.top.payload_bytes
            if in_flight / self.pace > _MOST_CATCHING_UP * self._timing.beat:
                self.abandon()
        elif self.kernel.plan is self.ladder.top.kernel:
            self._payload = self.ladder.top.payload_bytes
        self._least_snrs_db.append(least_snr_db)
        return has_collapsed

    def take(self, feedback: list[bytes]) -> None:
        self.follower.receive(filter(self._is_wanted, feedback))

    @staticmethod
    def _is_wanted(message: bytes) -> bool:
        with suppress(ValueError):  # which the follower counts
            return message[:2] != b"OF" or _kernels.plan_request.parse(message).kind in _PRECODERS
        return True

    def abandon(self) -> None:
        self.kernel.abandon_before(self.kernel.position + 1)

    def advance_to(self, now: int) -> None:
        self.kernel.advance_to(now)
        if self.kernel.has_lapsed:
            self.follower.receive([])  # which forgets the sessions
            self.follower.forget()
        self.kernel.abandon_before(max(now - self._timing.lifetime, 0))
        counts = self.kernel.counts()
        since, taken, stale = self._answered
        if counts.acknowledgements != taken or counts.stale_acknowledgements == stale:
            self._answered = now, counts.acknowledgements, counts.stale_acknowledgements
        elif now - since > self._timing.lifetime:
            # The peer answers, but of other frames. A forgery has misled one end, or this run has
            # drawn the last one's epoch. With a new epoch both start afresh.
            self.abandon()
            self._unconfirmed = self.unconfirmed
            self._start(self.kernel.settings.epoch)
            self.kernel.advance_to(now)

    def burst(
        self,
        control: list[bytes],
        source: Callable[[int], bytes | None],
        room: int,
        plan: Plan | None,
    ) -> NDArray[np.complex64]:
        """Under this plan, or else the one in force. Without room, the control goes alone."""
        for message in control:
            self.kernel.send_control(message)
        frames = self.kernel.frames
        samples: NDArray[np.complex64] = self.kernel.send_within(source, room, plan)
        if not plan and self.kernel.frames != frames:
            self._payload += (self.kernel.plan.payload_bytes - self._payload) / 3
        return samples
