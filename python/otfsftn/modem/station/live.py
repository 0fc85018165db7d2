# SPDX-License-Identifier: GPL-3.0-or-later
"""A station whose time does not wait for it. One thread receives, and another sends."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..._kernels import peer_receiver
from .messages import LEAST_DUTY
from .station import Station
from .talker import Burst

# A lead that is not given starts at a long burst, and keeps within these seconds. It grows by the
# factor whenever it was too short, and shrinks by it after so many seconds in which it was not.
_LEADS, _LEAD_FACTOR, _CALM_SECONDS = (0.01, 0.15), 1.3, 20
# A burst that is begun with less than this share of the lead left would be late.
_LEAST_MARGIN = 0.25
# The processor is behind if it has not caught up once within so many beats.
_WATCH_BEATS = 2
# The peer is then asked for this much of the share that the processor managed. While the processor
# keeps up, the share grows by the second factor.
_DUTY_MARGIN, _DUTY_GROWTH = 0.85, 1.08


class LiveStation(Station):
    """What the block `station` needs beyond the lockstep of Station. Positions count samples."""

    _least_lead: float | None = None
    _has_begun = False
    _lead_changed_at = _watched_at = _watched_airtime = _watched_backlog = _behind_at = 0
    _least_backlog = math.inf

    @property
    def receiver(self) -> peer_receiver:
        return self._listener.kernel

    @property
    def lead(self) -> int:
        return self._timing.lead

    @property
    def horizon(self) -> int:
        """Up to here its samples have been given out."""
        return self._talker.horizon

    @property
    def heard(self) -> int:
        return self._listener.position

    def start_threads(self, threads: int) -> None:
        """For a radio's samples. The decoder then fits its passes to the time that it has."""
        self.receiver.set_threads(threads)
        # What it cannot take at once waits in the backlog, which keep_up() sees.
        self.receiver.decoder.set_real_time(self._timing.rate, 0)

    def find_lead(self) -> None:
        """From now on it takes the lead that this computer turns out to need."""
        burst = self._timing.long_payload / self._timing.rate
        self._least_lead = min(max(burst, _LEADS[0]), _LEADS[1])
        self._timing.set_leads(self._least_lead)

    def _scale_lead(self, factor: float) -> None:
        if self._least_lead:
            lead = factor * self.lead / self._timing.rate
            self._timing.set_leads(min(max(lead, self._least_lead), _LEADS[1]))
        self._lead_changed_at = self.horizon

    def note_late(self, bursts: int) -> None:
        self._monitor.late_bursts += bursts
        if bursts:
            self._lengthen_lead()

    def _lengthen_lead(self) -> None:
        # One stall makes several bursts late, and the radio tells of them afterwards.
        if self.horizon - self._lead_changed_at > _WATCH_BEATS * self._timing.beat:
            self._scale_lead(_LEAD_FACTOR)

    def receive_at(self, position: int, samples: NDArray[np.complex64]) -> list[bytes]:
        """Any samples between the last and these were lost."""
        self._listener.skip_to(position)
        return self.receive(samples)

    def pass_over(self, position: int) -> None:
        """It sends nothing that it has yet to give out before this position."""
        if position > self._talker.position:
            self._unsent.clear()
            self._talker.position = position
        self._talker.horizon = max(self._talker.horizon, position)

    def keep_pace(self, now: int, is_timed: bool) -> None:
        """Takes the radio's position, and passes over what can no longer be sent in time."""
        due = self._talker.position if is_timed else self.horizon
        if due < now + _LEAST_MARGIN * self.lead:
            if self._has_begun:
                self._monitor.late_bursts += self._talker.is_busy or not is_timed
                self._lengthen_lead()
            self.pass_over(now + self.lead // 2 if is_timed else now)
        elif self.horizon - self._lead_changed_at > _CALM_SECONDS * self._timing.rate:
            self._scale_lead(1 / _LEAD_FACTOR)
        self._has_begun = True

    def bursts_until(self, end: int) -> list[Burst]:
        """In place of transmit(): those that begin before this position, each with its own."""
        return list(self._talker.bursts_until(end))

    def keep_up(self, backlog: int) -> None:
        """Takes the samples that wait to be received. If they keep waiting, it does without what
        buys the least: first the decoder's passes, then the tracker, then the peer's airtime."""
        self.receiver.decoder.set_arrears(
            max(backlog - self._timing.long_payload, 0) / self._timing.rate
        )
        self._least_backlog = min(self._least_backlog, backlog)
        if (watched := self.heard - self._watched_at) < _WATCH_BEATS * self._timing.beat:
            return
        passed = watched + backlog - self._watched_backlog
        if self._least_backlog < self._timing.long_payload / 2:
            self._relax()
        elif watched < passed / _DUTY_MARGIN:  # or it is catching up after a stall
            self._monitor.shed_samples += watched
            self._economise((self._listener.airtime - self._watched_airtime) / max(passed, watched))
        self._watched_at, self._watched_airtime = self.heard, self._listener.airtime
        self._watched_backlog, self._least_backlog = backlog, math.inf

    def _economise(self, managed: float) -> None:
        """managed is the share of the time whose frames the processor got through."""
        if not self._listener.may_track:
            # By half at the most, since the peer may not have caused this.
            duty = max(_DUTY_MARGIN * managed, self._peer.duty / 2, LEAST_DUTY)
            self._peer.duty = min(self._peer.duty, duty)
        self._listener.may_track, self._behind_at = False, self.heard

    def _relax(self) -> None:
        self._peer.duty = min(_DUTY_GROWTH * self._peer.duty, 1)
        self._listener.may_track |= self.heard - self._behind_at > _CALM_SECONDS * self._timing.rate
