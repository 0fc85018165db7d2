# SPDX-License-Identifier: GPL-3.0-or-later
"""Stretches of a trace as the draws of a sweep."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from ..maths import FrameConfig, Paths, Trace

#: Marks a field that a sweep does not store.
UNSTORED = {"stored": False}
# Where snapshots lie closer than so, a draw begins at one, since a lone frame meets only that.
_DENSE_SECONDS = 2e-3
_GOLDEN_SHARE = (3 - 5**0.5) / 2


@dataclass(frozen=True)
class TraceDraws:
    """Each draw settles for `settle` seconds, and then counts `counted` seconds that no other draw
    counts. The first begins `history` seconds into the trace. The later ones jump about, so that
    any number of them spread over all of it.

    A stored sweep knows the trace by its numbers, and not by its name or their spelling.
    """

    played: Trace = field(compare=False, metadata=UNSTORED)
    trace: str
    level: str
    seed: int
    history: float = 0.0
    settle: float = 0.0
    counted: float = 0.0
    is_random = True

    @classmethod
    def of(cls, trace: Trace, seed: int) -> TraceDraws:
        cue, stored = trace.cue, trace.cue.stored
        name = f"{stored.snapshots} snapshots, {stored.digest}"
        name += f", from {cue.start:.9g} s" * bool(cue.start)
        level = "kept" if cue.gain == 1 else f"scaled to a mean of {trace.level_db + 1e-9:.3f} dB"
        return cls(trace.without_flight(), name, level, seed)

    def cut(self, history: float, settle: float, counted: float) -> TraceDraws:
        # In whole microseconds, so that rounding cannot make it another sweep.
        spans = [math.ceil(round(1e6 * seconds, 3)) / 1e6 for seconds in (history, settle, counted)]
        made = replace(self, history=spans[0], settle=spans[1], counted=spans[2])
        if made.count < 1:
            raise ValueError(
                f"the trace lasts {self._seconds:.6g} s, and one draw takes {sum(spans):.6g} s: "
                "count less with --duration or --frames, or give a shorter --settle"
            )
        return made

    @property
    def _seconds(self) -> float:
        return self.played.duration - self.played.cue.start

    @property
    def _step(self) -> float:
        """Outside a sweep, it is the mean time between two snapshots."""
        interval = self._seconds / (self.played.cue.stored.snapshots - 1)
        return (
            max(self.counted, interval) if interval < _DENSE_SECONDS else self.counted or interval
        )

    @property
    def count(self) -> int:
        """The draws before the first comes again."""
        return math.floor((self._seconds - self.history - self.settle) / self._step + 1e-9)

    def start(self, draw: int) -> float:
        count = max(self.count, 1)
        stride = next(
            s for s in range(round(_GOLDEN_SHARE * count), count + 1) if math.gcd(s, count) == 1
        )
        return self.history + draw * stride % count * self._step

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths:
        return self.played.after(self.start(draw)).at_snapshot(_DENSE_SECONDS)

    def extremes(self, frame: FrameConfig) -> Paths:
        return self.played.extremes()
