# SPDX-License-Identifier: GPL-3.0-or-later
"""The airtime that a station asks for, from what it has lately used and what was left waiting."""

from __future__ import annotations

import math

from .timing import Timing
from .turns import Demand

# These were set for the delay of a ping and the goodput of TCP. Times are in beats.
# What has been used is averaged over the first, and asked for with the second factor.
_MEMORY, _HEADROOM = 4, 1.25
# What was left waiting is to leave within so long.
_DRAINING = 2
# Only a flood asks for more.
_MOST_SHARE = 0.99
# Room for large control is kept for so long after it was last needed.
_CONTROL_MEMORY = 10
# The shortest turn holds so many frames with the first number of control blocks, and without them
# the second, which is a plan request with ten paths.
_LEAST_FRAMES, _USUAL_BLOCKS, _REQUEST_BLOCKS = 2, 6, 16


class DemandMeter:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        #: The turn of a station that has little to send.
        self.shortest = timing.guard + max(
            timing.airtime(_LEAST_FRAMES, _USUAL_BLOCKS),
            timing.airtime(0, _USUAL_BLOCKS) + timing.longest_frame,
            timing.airtime(0, _REQUEST_BLOCKS),
        )
        self._used = self._left = 0.0  # shares of the time
        self._updated_at = self._control = self._control_at = 0

    def _forget(self, now: int) -> None:
        kept = math.exp(min(self._updated_at - now, 0) / (_MEMORY * self._timing.beat))
        self._used, self._left, self._updated_at = kept * self._used, kept * self._left, now

    def note_frames(self, now: int, airtime: int, left_waiting: float) -> None:
        """Takes the samples of a burst's frames, and those that its turn has no room for."""
        self._forget(now)
        self._used += airtime / (_MEMORY * self._timing.beat)
        self._left = max(self._left, min(left_waiting / (_DRAINING * self._timing.beat), 1))

    def note_control(self, now: int, airtime: int) -> None:
        if airtime >= self._control or now - self._control_at > _CONTROL_MEMORY * self._timing.beat:
            self._control, self._control_at = airtime, now

    def demand(self, now: int, is_flooded: bool) -> Demand:
        self._forget(now)
        self.note_control(now, 0)
        least = max(self.shortest, self._control + self._timing.longest_frame + self._timing.guard)
        share = 1 if is_flooded else min(_HEADROOM * self._used + self._left, _MOST_SHARE)
        # The shortest turns carry so much anyway.
        spare = self._timing.longest_frame / (2 * least)
        return Demand(least, share if share > spare / 2 else 0)
