# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel that is given by snapshots of its paths over time."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from .frame import FrameConfig
from .paths import Paths
from .paths_file import about, path_rows, paths_of, warn_once
from .paths_notes import level_note, power_note
from .table import HEAD_BYTES
from .trace_file import TraceFile

# The kernel counts in samples. Where there are none, they are taken to come at this rate.
_CLOCK = 1e6
# The moments at which a stretch is looked at, and the share of its power that its profile may lack.
_MOMENTS, _FAINT_SHARE = 32, 1e-3
# Paths that were fitted to short stretches spill so much beyond each end of the Doppler spectrum.
# Pilots that were made for those too would cost OFDM a fifth of its goodput at 7.5 kHz.
_DOPPLER_TAIL = 5e-3
# Where all paths have gone, one is left at this gain, since the models need one.
_SILENCE = 1e-9


@dataclass(frozen=True)
class Cue:
    """How a trace is played, as trace_cue in kernels/channel/trace.h. Another process reads the
    file of this name again, with this frame."""

    stored: TraceFile
    name: str
    frame: FrameConfig | None
    start: float = 0.0
    gain: complex = 1.0
    flight: float = 0.0
    shift: float = 0.0

    def at_rate(self, sample_rate: float) -> _kernels.changing_paths:
        if self.stored.legs is None:
            own = read_channel(self.name, self.frame)[0] if os.path.isfile(self.name) else None
            if not (isinstance(own, Trace) and own.cue.stored.digest == self.stored.digest):
                raise ValueError(f"each worker needs the same trace at {self.name}")
            self.stored.legs = own.cue.stored.legs
        return self.stored.legs.play(sample_rate, self.start, self.gain, self.flight, self.shift)


class Trace(Paths):
    """What `read_trace` gives: the paths of one moment, which know how they go on.

    `after` gives those of any later time, and whatever takes `Paths` plays a trace through time.
    After its last snapshot, it leads back to its first and starts again. It waits in a temporary
    file, so its length costs no memory.

    Attributes:
        cue: Which trace it is and where it stands, for the package's own use.
    """

    cue: Cue

    def __new__(cls, cue: Cue | None = None, **columns: Any) -> Any:
        # dataclasses.replace() makes other paths, which are no longer the trace's.
        return Paths(**columns) if columns else super().__new__(cls)

    def __init__(self, cue: Cue) -> None:
        gains, delays, dopplers, drifts = np.array(cue.at_rate(_CLOCK).at(0)).T
        if abs(gains).max() < _SILENCE:
            gains[0] = _SILENCE
        super().__init__(
            gains, delays.real / _CLOCK, dopplers.real * _CLOCK, drifts.real * _CLOCK**2
        )
        object.__setattr__(self, "cue", cue)

    def _with(self, **changes: Any) -> Trace:
        return Trace(replace(self.cue, **changes))

    @property
    def duration(self) -> float:
        """The seconds from its first snapshot to its last."""
        return self.cue.stored.duration

    @property
    def level_db(self) -> float:
        """The mean over its time of the sum of the paths' powers, as it is played."""
        return 10 * math.log10(self.cue.stored.power * abs(self.cue.gain) ** 2)

    @property
    def is_static(self) -> bool:
        """Never, for a trace."""
        return False

    @property
    def delay_range(self) -> tuple[float, float]:
        """From 0 to the span of the whole trace's delays, without 0.2% of its power at each end."""
        return 0, self.cue.stored.delay_span

    def after(self, seconds: float) -> Trace:
        """The same trace, so much later."""
        turned = self.cue.gain * np.exp(-2j * np.pi * self.cue.shift * seconds)
        return self._with(start=self.cue.start + seconds, gain=complex(turned))

    def at_unit_power(self, seconds: float | None = None) -> Trace:
        """Scaled to a mean power of 1 over so many seconds from now, or over the whole trace."""
        if seconds is None:
            return self._with(gain=self.cue.stored.power**-0.5)
        size = np.linalg.norm(self._mixture(seconds).gains)
        return self._with(gain=self.cue.gain / size) if size else self

    def without_flight(self) -> Trace:
        """With the least delay of the whole trace taken off all delays."""
        return self._with(flight=self.cue.stored.delays[0])

    def behind_carrier(self, doppler: float, drift: float) -> Trace:
        """As for any `Paths`, but without the drift, since those of a trace do not last."""
        return self._with(shift=self.cue.shift + doppler)

    def extremes(self) -> Paths:
        """Paths with the longest delay of the whole trace, and the ends of its Doppler spectrum."""
        return _Extremes(self.cue)

    def _mixture(self, seconds: float) -> Paths:
        """The snapshots around some moments, each with its share of the power."""
        played, shares = self.cue.at_rate(_CLOCK), defaultdict[float, float](float)
        for moment in (np.arange(_MOMENTS) + 0.5) / _MOMENTS * seconds * _CLOCK:
            begin, end = played.leg_around(moment)
            late = min(max((moment - begin) / (end - begin), 0), 1)
            shares[begin] += (1 - late) / _MOMENTS
            shares[end] += late / _MOMENTS
        parts = [np.array(played.at(t)) * [share**0.5, 1, 1, 0] for t, share in shares.items()]
        gains, delays, dopplers, _ = np.concatenate(parts).T
        return Paths(gains, delays.real / _CLOCK, dopplers.real * _CLOCK)

    def over(self, seconds: float) -> Paths:
        """The paths of so many seconds, each with its share of the power, but for faint ends."""
        mixed = self._mixture(seconds)
        if not (powers := abs(mixed.gains) ** 2).any():
            return self.steady(0)
        kept = np.ones(len(mixed), bool)
        ends = [(powers, _FAINT_SHARE)]
        ends += [(sign * mixed.delays, _FAINT_SHARE) for sign in (1, -1)]
        ends += [(sign * mixed.dopplers, _DOPPLER_TAIL) for sign in (1, -1)]
        for values, share in ends:
            order = np.argsort(values, kind="stable")
            kept[order[powers[order].cumsum() < share * powers.sum()]] = False
        return Paths(mixed.gains[kept], mixed.delays[kept], mixed.dopplers[kept])

    def at_snapshot(self, within: float) -> Trace:
        """The trace at its nearest snapshot, if those around it lie within so many seconds of each
        other. Paths that are on their way between two have too little power to stand for longer."""
        begin, end = np.divide(self.cue.at_rate(_CLOCK).leg_around(0), _CLOCK)
        return self.after(min(begin, end, key=abs)) if end - begin < within else self

    def steady(self, seconds: float) -> Paths:
        """Paths that only turn, and are the trace's in the middle of so many seconds."""
        now = self.after(seconds / 2).at_snapshot(seconds)
        return Paths(now.gains, now.delays, now.dopplers, now.drifts).after(-seconds / 2)

    def apply(
        self,
        samples: NDArray,
        sample_rate: float,
        time_zero: float = 0,
        noise_variance: float = 0,
        seed: int = 0,
    ) -> NDArray[np.complex64]:
        """As for any `Paths`, while the trace plays."""
        played = self.cue.at_rate(sample_rate)
        return np.asarray(played.apply(samples, time_zero, noise_variance, seed))


class _Extremes(Paths):
    def __init__(self, cue: Cue) -> None:
        super().__init__([1, 1], [0, cue.stored.delays[1] - cue.flight], cue.stored.dopplers)
        vars(self)["span"] = cue.stored.delay_span

    @property
    def delay_range(self) -> tuple[float, float]:
        return 0, vars(self)["span"]


def read_channel(
    file: str | os.PathLike[str], frame: FrameConfig | None
) -> tuple[Paths, tuple[str, ...]]:
    """A trace, or the paths of a file that is none, and a line on each part that they leave out.
    A file that has not changed is read only once."""
    status = os.stat(file)
    stamp: object = status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns
    if status.st_size <= HEAD_BYTES and os.path.isfile(file):
        with open(file, "rb") as small:  # its times may not tell two quick writes apart
            stamp = stamp, hash(small.read())
    return _read_channel(os.fspath(file), frame, stamp)


@lru_cache(maxsize=8)
def _read_channel(
    file: str, frame: FrameConfig | None, stamp: object
) -> tuple[Paths, tuple[str, ...]]:
    with path_rows(file, frame, in_time=True) as rows:
        if not rows.has_times:
            paths, notes = paths_of(np.concatenate(list(rows))), rows.notes()
        else:
            stored = TraceFile(rows)
            cue, notes = Cue(stored, os.path.abspath(file), frame), rows.notes() + stored.notes()
            paths = Trace(cue) if stored.duration else stored.first
    return paths, tuple(about(file, note) for note in notes)


def far_level(file: str | os.PathLike[str], paths: Paths) -> str | None:
    """A note on gains that are so far from unit power that no stated SNR is near the true one."""
    name = os.fspath(file)
    return level_note(name, paths.level_db) if isinstance(paths, Trace) else power_note(name, paths)


def read_trace(
    file: str | os.PathLike[str], frame: FrameConfig | None = None, unit_power: bool = False
) -> Paths:
    """The `Trace` in a paths file with a column time_s, from its first snapshot on. A file of one
    snapshot gives plain `Paths`. It warns as `read_paths` does, and of a long gap in time.

    Args:
        file: The table. See `read_paths` for its other columns.
        frame: Gives the size of a tap, if the file counts in those.
        unit_power: Whether the gains are scaled to a mean power of 1 over the whole trace.

    Raises:
        ValueError: The file is not such a table, or is beyond a limit.
    """
    paths, notes = read_channel(file, frame)
    for note in filter(None, (*notes, not unit_power and far_level(file, paths))):
        warn_once(note)
    return paths.at_unit_power() if unit_power else paths
