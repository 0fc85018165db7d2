# SPDX-License-Identifier: GPL-3.0-or-later
"""A trace as it is kept for playing: its legs in a temporary file, and what holds for all of it."""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from .paths_file import ROW, paths_of
from .spool import Spool
from .trace_legs import COURSE, Legs

# Twice as many are on a leg, which the channel's kernel still takes.
MAX_SNAPSHOT_PATHS = 2048
# In seconds and hertz. The delay is what the kernel holds at 61.44 MS/s.
_LIMITS = (("delay", 1e-3, " s"), ("doppler", 1e7, " Hz"), ("gain", 1e10, ""))
_LEAST_INTERVAL, _LONGEST_TRACE = 0.99e-6, 1e6
# Rows that are out of order are sorted in memory.
_MOST_UNSORTED_ROWS = 1_000_000
# Guards and pilots need not cover this share of the power at each end of the delays or Dopplers.
_TAIL_SHARE, _DELAY_BIN, _DOPPLER_BIN = 2e-3, 10e-9, 1.0
# An interval of so many times the mean of the others is a gap.
_GAP_INTERVALS = 20


def _snapshots(batches: Iterable[NDArray], spool: Spool) -> Iterable[NDArray]:
    """The rows of each, by rising time."""
    is_sorted, latest, run = True, -math.inf, 0
    for rows in filter(len, batches):
        steps = np.diff(rows["time"], prepend=latest)
        is_sorted, latest = is_sorted and not (steps < 0).any(), rows["time"][-1]
        run = 0 if steps.any() else run + len(rows)
        _require_few(run, latest)
        spool.append(rows)
        if not is_sorted and spool.rows > _MOST_UNSORTED_ROWS:
            raise ValueError(f"a trace of over {_MOST_UNSORTED_ROWS:,} rows must be sorted by time")
    if is_sorted:
        return spool.groups("time")
    rows = np.concatenate(list(spool.blocks()))
    rows = rows[np.argsort(rows["time"], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(rows["time"])) + 1)


def _require_few(paths: int, time: float) -> None:
    if paths > MAX_SNAPSHOT_PATHS:
        raise ValueError(f"at {time:g} s it has more than the limit of {MAX_SNAPSHOT_PATHS} paths")


def _check(rows: NDArray, time: float, interval: float) -> None:
    _require_few(len(rows), rows["time"][0])
    for name, limit, unit in _LIMITS:
        if (most := abs(rows[name]).max()) > limit:
            raise ValueError(
                f"at {rows['time'][0]:g} s a {name} is {most:g}{unit}, and the limit is "
                f"{limit:g}{unit}: check the column's unit"
            )
    if interval < _LEAST_INTERVAL or time > _LONGEST_TRACE:
        raise ValueError(
            f"a snapshot lies {interval:g} s after the one before and {time:g} s after the first, "
            f"where the limits are 1e-06 s and {_LONGEST_TRACE:g} s: check the time's unit"
        )


class _Spectrum:
    """How the power is shared among the bins of a delay or a Doppler shift."""

    def __init__(self, step: float) -> None:
        self._step, self._shares = step, defaultdict[int, float](float)

    def add(self, values: NDArray, shares: NDArray) -> None:
        for place, share in zip(
            np.round(values / self._step).tolist(), shares.tolist(), strict=True
        ):
            self._shares[place] += share

    def ends(self) -> tuple[float, float]:
        places, shares = np.array(sorted(self._shares.items())).T
        ends = np.searchsorted(shares.cumsum() / shares.sum(), [_TAIL_SHARE, 1 - _TAIL_SHARE])
        low, high = places[ends] * self._step
        return float(low), float(high)


class TraceFile:
    """Times count from the first snapshot. One snapshot alone goes on for ever.

    A copy that was pickled has no `legs`.
    """

    def __init__(self, batches: Iterable[NDArray]) -> None:
        self.snapshots, self.duration = 0, 0.0
        #: The least and the greatest of any path.
        self.delays = (math.inf, 0.0)
        #: The mean over time of the sum of the paths' powers.
        self.power = 0.0
        #: Without the faint ends of either.
        self.delay_span, self.dopplers = 0.0, (0.0, 0.0)
        self._gap = (0.0, 0.0)
        with closing(Spool(ROW)) as rows, closing(Spool(COURSE)) as courses:
            self._take(_snapshots(batches, rows), courses)
            self.legs = _kernels.trace_file(courses.descriptor(), self.delays[1])

    def _take(self, snapshots: Iterable[NDArray], courses: Spool) -> None:
        digest, profile, spectrum = hashlib.sha256(), _Spectrum(_DELAY_BIN), _Spectrum(_DOPPLER_BIN)
        origin = power = energy = 0.0
        legs: Legs | None = None
        for rows in snapshots:
            if not self.snapshots:
                origin, self.first = rows["time"][0], paths_of(rows)
            time = float(rows["time"][0] - origin)
            _check(rows, time, time - self.duration if self.snapshots else math.inf)
            powers = abs(rows["gain"]) ** 2
            before, power = power, float(powers.sum())
            if legs:
                courses.append(legs.to(rows, time))
            else:
                legs = Legs(rows)
            energy += (before + power) / 2 * (time - self.duration)
            self._gap = max(self._gap, (time - self.duration, self.duration))
            self.snapshots, self.duration = self.snapshots + 1, time
            digest.update((np.ascontiguousarray(rows).view("f8") + 0.0).tobytes())  # without -0
            if (live := rows[powers > 0]).size:
                delays = live["delay"].tolist()
                self.delays = min(self.delays[0], *delays), max(self.delays[1], *delays)
                profile.add(live["delay"], powers[powers > 0] / power)
                spectrum.add(live["doppler"], powers[powers > 0] / power)
        if not legs or math.isinf(self.delays[0]):
            raise ValueError("all of its gains are 0")
        self.digest = digest.hexdigest()[:16]
        self.power = energy / self.duration if self.duration else power
        self.delay_span, self.dopplers = float(np.ptp(profile.ends())), spectrum.ends()
        if self.duration:
            courses.append(legs.back(self.duration * self.snapshots / (self.snapshots - 1)))
        else:
            courses.append(legs.on(_LONGEST_TRACE**2))

    def notes(self) -> list[str]:
        seconds, start = self._gap
        if seconds * (self.snapshots - 2) <= _GAP_INTERVALS * (self.duration - seconds):
            return []
        return [
            f"the {seconds:.3g} s from {start:.6g} s on have no snapshot, so the channel there is "
            "made up from those at their ends"
        ]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"legs": None}
