# SPDX-License-Identifier: GPL-3.0-or-later
"""The stretch of a draw's time that is counted."""

from __future__ import annotations

import math
from typing import NamedTuple


class Run(NamedTuple):
    """`frames` frames, or else those that fill `duration` seconds, after `settle` seconds.

    Links whose frames differ in length meet the same stretch of the channel only if it is given in
    seconds. Without `settle`, each link takes the time that it needs.
    """

    frames: int
    duration: float | None = None
    settle: float | None = None

    def frames_of(self, frame_seconds: float) -> int:
        return self.frames if self.duration is None else math.ceil(self.duration / frame_seconds)
