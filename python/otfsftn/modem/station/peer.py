# SPDX-License-Identifier: GPL-3.0-or-later
"""What a station's sending half knows of its peer, and what it says of itself."""

from __future__ import annotations

import math
import secrets
from collections import deque

from ..format import AirFormat
from .messages import HEARS, IS_READY, LEAD_STEP, TAKES_TURNS, WHOLE, Status
from .timing import Timing

# The least SNR is that of the bursts of so many beats, and of no fewer than the second figure.
_SNR_BEATS, _LEAST_BURSTS = 8, 3
# Each burst moves the mean by this share of its distance.
_SMOOTHING = 0.25
# A fall of the least SNR by so many dB is told at once.
_URGENT_FALL_DB = 5


class Peer:
    """Two stations are joined in three steps. One tells its run, the other tells that back, and the
    first then says that it is ready."""

    def __init__(self, air: AirFormat, timing: Timing, takes_turns: bool) -> None:
        self.run = 1 + secrets.randbelow(2**32 - 1)
        #: The last that the peer has said.
        self.status: Status | None = None
        self.heard_at = -math.inf
        #: Of the peer's bursts.
        self.snr_db = math.nan
        #: The share of the time for which this end's processor can take frames.
        self.duty = 1.0
        self.restarts = 0
        self._shape = air.frame.M - 1, air.frame.N - 1, air.guard
        self._timing, self._mode = timing, TAKES_TURNS * takes_turns
        self._snrs: deque[tuple[int, float]] = deque(maxlen=256)
        self._told: Status | None = None

    def hear(self, position: int, snr_db: float) -> None:
        if not self.is_heard(position):
            self._snrs.clear()
        self.heard_at = position
        if math.isnan(snr_db):
            return
        snr_db = min(max(snr_db, -100), 100)
        self.snr_db = self.snr_db + _SMOOTHING * (snr_db - self.snr_db) if self._snrs else snr_db
        self._snrs.append((position, snr_db))
        oldest = position - _SNR_BEATS * self._timing.beat
        while len(self._snrs) > _LEAST_BURSTS and self._snrs[0][0] < oldest:
            self._snrs.popleft()

    def take(self, status: Status) -> bool:
        """Returns whether it is of a new run."""
        last, self.status = self.status, status
        self._timing.set_leads(peers=status.lead * LEAD_STEP)
        self.restarts += bool(last and last.run != status.run)
        return not last or last.run != status.run

    def is_heard(self, now: int) -> bool:
        return now - self.heard_at < self._timing.silence

    @property
    def knows_run(self) -> bool:
        return bool(self.status and self.status.peer_run == self.run)

    @property
    def hears(self) -> bool:
        """Whether it heard this run, by its last word."""
        return bool(self.status and self.status.flags & HEARS and self.knows_run)

    @property
    def is_ready(self) -> bool:
        return bool(self.status and self.status.flags & IS_READY and self.hears)

    @property
    def has_other_frame(self) -> bool:
        return bool(self.status and self.status[-3:] != self._shape)

    @property
    def has_other_duplex(self) -> bool:
        return bool(self.status and self.status.flags & TAKES_TURNS != self._mode)

    @property
    def takes_frames(self) -> bool:
        return self.is_ready and not (self.has_other_frame or self.has_other_duplex)

    def _flags(self, now: int) -> int:
        return HEARS * self.is_heard(now) | IS_READY * self.knows_run | self._mode

    @property
    def _least_snr_db(self) -> int:
        return round(min((snr_db for _, snr_db in self._snrs), default=-100))

    def has_news(self, now: int) -> bool:
        """Whether this end's status has changed so that the peer must hear at once."""
        told = self._told
        return (
            not told
            or told.flags != self._flags(now)
            or told.peer_run != (self.status.run if self.status else 0)
            or abs(told.duty - self.duty * WHOLE) > WHOLE / 8
            or bool(self._snrs and self._snrs[-1][1] < told.least_snr_db - _URGENT_FALL_DB)
        )

    def own_status(self, now: int) -> Status:
        lead = self._timing.lead / self._timing.rate / LEAD_STEP
        return Status(
            self.run,
            self.status.run if self.status else 0,
            self._flags(now),
            round(self.snr_db) if self._snrs else -100,
            self._least_snr_db,
            min(round(lead), 255),
            max(round(self.duty * WHOLE), 1),
            *self._shape,
        )

    def note_told(self, status: Status) -> None:
        self._told = status
