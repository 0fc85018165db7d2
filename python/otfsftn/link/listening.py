# SPDX-License-Identifier: GPL-3.0-or-later
"""When to stop listening to a source that need never end: a radio, or a recorder's pipe."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

DEFAULT_IDLE_SECONDS = 5.0
# Time to repeat the last acknowledgement, or a refusal, twenty times.
LINGER_SECONDS = 1.0
# A transmitter's polls lie up to 40 full bursts and 0.5 s apart. Two in a row may be lost.
_POLLING_BURSTS = 150


class Listening:
    """duration counts from begin(), and idle from the last burst. None is the default idle."""

    def __init__(
        self, duration: float, idle: float | None, interrupted: Callable[[], bool]
    ) -> None:
        if not (duration > 0 and (idle is None or idle > 0)):
            raise ValueError("--duration and --idle must be positive numbers of seconds")
        self._duration, self._idle, self._interrupted = duration, idle, interrupted
        self._bursts, self._heard_at, self._is_complete = 0, math.inf, False
        self._has_ended = False
        self.begin()

    def begin(self) -> None:
        self._began_at = time.monotonic()

    def end(self) -> None:
        self._has_ended = True

    def note(self, bursts: int, is_complete: bool) -> None:
        """The bursts heard so far, and whether they make a file."""
        if bursts != self._bursts:
            self._bursts, self._heard_at = bursts, time.monotonic()
        self._is_complete = is_complete

    def radio_ends(self, answers: bool, burst_seconds: float) -> bool:
        """A receiver that answers its transmitter must outlast the wait for a poll."""
        if self._is_complete and not answers:
            return True
        idle = self._idle or max(DEFAULT_IDLE_SECONDS, answers * _POLLING_BURSTS * burst_seconds)
        return self._is_over(min(idle, LINGER_SECONDS) if self._is_complete else idle)

    def pipe_ends(self, silent_seconds: float) -> bool:
        """A pipe may be a slow copy of a file, so the default cuts off nothing that is needed.

        Nor does a whole file end it at once, which would break the pipe of a writer that repeats.
        """
        if self._idle is None:
            return self._is_over(DEFAULT_IDLE_SECONDS if self._is_complete else math.inf)
        return silent_seconds > self._idle or self._is_over(self._idle)

    def _is_over(self, idle: float) -> bool:
        now = time.monotonic()
        is_late = now - self._began_at > self._duration or now - self._heard_at > idle
        return is_late or self._has_ended or self._interrupted()
