# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording's bursts, each with its paths."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from ..maths import Paths
from ..modem import AirFormat

# Bounds the bursts that the synchronizer holds, whatever the size of a recording's chunks.
_PUSHED_SAMPLES = 1 << 16
_LAST_SYMBOL = 2**30
# Below this share of its burst's level, a snapshot is of a recorder's zeros and not of the channel.
_SILENCE = 1e-6

Item = TypeVar("Item")
Result = TypeVar("Result")


class Snapshot(NamedTuple):
    """The paths have their time zero at this second of the recording."""

    time: float
    paths: Paths


class Burst(NamedTuple):
    """Its snapshots have the burst's own timing and phase, and the radios' carrier offset. A
    tracked one has three, at its ends and in its middle."""

    snapshots: list[Snapshot]
    is_tracked: bool
    snr: float
    pilot_rate: float
    prediction_errors: list[float]


def _in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """map() on so many other threads, which is never far ahead of its caller."""
    if not threads:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        begun: deque[Future[Result]] = deque()
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > 2 * threads:
                yield begun.popleft().result()
        yield from (future.result() for future in begun)


class BurstReader:
    """One thread finds the bursts and one tracks them. All fit those that were not tracked."""

    def __init__(self, air: AirFormat, sender: int | None, threads: int) -> None:
        self._air, self._threads = air, threads
        self.synchronizer = _kernels.frame_synchronizer(air.kernel)
        self.sounder = _kernels.channel_sounder(air.kernel, sender)
        self._own = threading.local()

    def read(
        self, chunks: Iterable[NDArray], gaps: list[tuple[int, int]], first_second: float
    ) -> Iterator[Burst]:
        """gaps says before which sample how many were lost."""
        fitters = self._threads * (self._threads > 1)
        for sounded, is_tracked in _in_order(self._fitted, self._sounded(chunks, gaps), fitters):
            burst = sounded.has_paths and self._in_seconds(sounded, is_tracked, first_second)
            if burst and burst.snapshots[1:]:
                yield burst

    def _found(self, chunks: Iterable[NDArray], gaps: list[tuple[int, int]]) -> Iterator[tuple]:
        """Each burst, and the symbol at which the recording cuts it off."""
        synchronizer, ahead, pushed = self.synchronizer, deque(gaps), 0
        for chunk in chunks:
            for first in range(0, chunk.size, _PUSHED_SAMPLES):
                piece = chunk[first : first + _PUSHED_SAMPLES]
                pushed += piece.size
                while ahead and ahead[0][0] < pushed:
                    synchronizer.expect_gap(*ahead.popleft())
                synchronizer.push(piece)
                yield from ((burst, _LAST_SYMBOL) for burst in iter(synchronizer.pop_burst, None))
        synchronizer.finish()
        for burst in iter(synchronizer.pop_burst, None):
            yield burst, min((pushed - burst.found.start) // self._air.frame.sps, _LAST_SYMBOL)

    def _sounded(
        self, chunks: Iterable[NDArray], gaps: list[tuple[int, int]]
    ) -> Iterator[_kernels.sounded_burst]:
        found, trackers = self._found(chunks, gaps), int(self._threads > 1)
        for settled in _in_order(lambda burst: self.sounder.add(*burst), found, trackers):
            yield from settled
        yield from self.sounder.flush()

    def _fitted(self, sounded: _kernels.sounded_burst) -> tuple[_kernels.sounded_burst, bool]:
        if not (is_tracked := sounded.has_paths):
            if not hasattr(self._own, "fitter"):
                self._own.fitter = _kernels.scatter_fitter(self._air.kernel)
            self._own.fitter.fit(sounded)
        return sounded, is_tracked

    def _in_seconds(self, sounded: _kernels.sounded_burst, is_tracked: bool, first: float) -> Burst:
        frame, found = self._air.frame, sounded.found
        start = first + (found.start + found.lost_before) / frame.sample_rate
        rate = frame.symbol_rate
        snapshots = [
            Snapshot(
                start + at / rate, Paths(gains, delays / rate, shifts * rate, drifts * rate**2)
            )
            for at, gains, delays, shifts, drifts in sounded.snapshots()
            if abs(gains).max() > _SILENCE * found.level
        ]
        errors = sounded.prediction_errors or [math.nan] * len(prediction_ages(self._air))
        return Burst(snapshots, is_tracked, sounded.snr, rate / sounded.pilot_spacing, errors)


def prediction_ages(air: AirFormat) -> NDArray[np.float64]:
    """In seconds, for a Burst's prediction_errors."""
    return np.divide(_kernels.channel_sounder.ages, air.frame.symbol_rate)
