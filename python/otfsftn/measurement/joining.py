# SPDX-License-Identifier: GPL-3.0-or-later
"""Joins the bursts' snapshots into one channel.

Two radios share no clock, so each burst comes with a delay and a phase of its own on all its paths.
They are chosen so that the channel goes on smoothly from the burst before.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..maths import FrameConfig, Paths
from ..maths.paths_file import ROW
from ..maths.trace_legs import nearest_pairs
from .bursts import Burst, Snapshot

# In symbols: the grid on which timings are tried, and the blur of a profile.
_GRID = np.arange(-64, 64, 1 / 8)
_BLUR = 0.35
_FREQUENCIES = (np.arange(128) + 0.5) / 128 - 0.5  # in cycles a symbol
_SHIFTS = np.arange(-24, 24, 1 / 8)
_SLOPES = np.exp(2j * np.pi * np.outer(_SHIFTS, _FREQUENCIES))
# Tracked paths are compared at these symbols around the bursts' junction.
_MOMENTS = np.linspace(-12e3, 12e3, 7)
# Two responses are of one channel if they share so much of their power. Untracked paths last for
# the second figure in cycles of their Doppler spread.
_LEAST_COHERENCE, _LASTING_CYCLES = 0.8, 0.1
# The share of the mean profile that each burst leaves.
_PROFILE_MEMORY = 0.97
# In symbols: the time constant of the loop that finds the clocks' offset in untracked bursts.
_LOOP_SYMBOLS = 150e3
# The first path within this share of the strongest is drawn back to where it began, over so many
# seconds. That is too slow for a receiver to feel, and keeps a long drive's delays together.
_FIRST_PATH_SHARE, _RETURN_SECONDS = 0.03, 2.0
# A path is the same within so many seconds, hertz, and this share of its gain.
_SAME_DELAY, _SAME_DOPPLER, _SAME_GAIN = 40e-9, 40.0, 0.4
# In symbols: the least time between tracked snapshots, and the pause that gets one at each end.
_LEAST_INTERVAL, _LONG_PAUSE = 15e3, 75e3
_TICK = 1e-6  # a snapshot's time is whole in these seconds


def _peak(values: NDArray, places: NDArray) -> float:
    """By a parabola through the highest three."""
    best = int(np.clip(values.argmax(), 1, values.size - 2))
    below, here, above = values[best - 1 : best + 2]
    bend = 2 * here - below - above
    step = np.clip((above - below) / (2 * bend), -1, 1) if bend > 0 else 0
    return float(places[best] + step * (places[1] - places[0]))


def _moved(snapshot: Snapshot, delay: float, turn: complex = 1) -> Snapshot:
    """With so much of each delay counted as a later start instead."""
    paths = snapshot.paths
    moved = Paths(paths.gains * turn, paths.delays - delay, paths.dopplers, paths.drifts)
    return Snapshot(snapshot.time + delay, moved)


def _first_arrival(paths: Paths) -> float:
    powers = abs(paths.gains) ** 2
    return float(paths.delays[powers >= _FIRST_PATH_SHARE * powers.max()].min())


class Joiner:
    """Gives the rows of each snapshot, which still have the radios' carrier offset."""

    def __init__(self, frame: FrameConfig) -> None:
        self._rate = frame.symbol_rate
        self._last: Snapshot | None = None  # at the end of the burst before
        self._tracked: tuple[Snapshot, NDArray] | None = None  # the last written, with its tracks
        self._was_tracked, self._written_at, self._next_track = False, -math.inf, 0
        self._profile = np.zeros(_GRID.size)
        self._clock_offset = self._steered_for = 0.0

    def add(self, burst: Burst) -> Iterator[NDArray]:
        last, snapshots = self._last, self._aligned(burst)
        if not burst.is_tracked:
            yield from self.finish()
            for snapshot in snapshots:
                yield from self._rows(snapshot, np.full(len(snapshot.paths), -1))
            self._tracked = None
        else:
            first, middle, _ = snapshots
            pause = first.time - last.time if last and self._was_tracked else math.inf
            is_fresh = pause * self._rate > _LONG_PAUSE
            if is_fresh:
                yield from self.finish()
                yield from self._tracked_rows(first)
            if is_fresh or (middle.time - self._written_at) * self._rate > _LEAST_INTERVAL:
                yield from self._tracked_rows(middle)
        self._last, self._was_tracked = snapshots[-1], burst.is_tracked

    def finish(self) -> Iterator[NDArray]:
        """The end of the last burst, if that has no snapshot yet."""
        if self._last and self._was_tracked:
            yield from self._tracked_rows(self._last)

    def _rows(self, snapshot: Snapshot, tracks: NDArray) -> Iterator[NDArray]:
        time = round(snapshot.time / _TICK) * _TICK
        if time > self._written_at:
            self._written_at, paths = time, snapshot.paths.after(time - snapshot.time)
            rows = np.zeros(len(paths), ROW)
            rows["time"], rows["track"] = time, tracks
            rows["gain"], rows["delay"] = paths.gains, paths.delays
            rows["doppler"], rows["drift"] = paths.dopplers, paths.drifts
            yield rows[np.argsort(rows["delay"], kind="stable")]

    def _aligned(self, burst: Burst) -> list[Snapshot]:
        last, snapshots, began = self._last, burst.snapshots, burst.snapshots[0].time
        if not burst.is_tracked:  # the tracker has taken the clocks' offset out itself
            snapshots = [_moved(one, self._clock_offset * (one.time - began)) for one in snapshots]
        first, profile = snapshots[0], self._profile_of(snapshots)
        delay, turn = _first_arrival(first.paths), 1 + 0j
        if last:
            is_lasting = burst.is_tracked and self._was_tracked
            seconds = snapshots[-1].time - last.time
            coherent = self._coherent_delay(last, first, is_lasting)
            if coherent is None:
                delay = self._delay_by(profile)
            else:
                delay = coherent if burst.is_tracked else self._steered(coherent, profile, seconds)
            delay += min(seconds / _RETURN_SECONDS, 1) * (_first_arrival(first.paths) - delay)
            products, _ = self._products(last, _moved(first, delay), is_lasting)
            turn = np.exp(-1j * np.angle(products.sum()))
        shifted = np.interp(_GRID + delay * self._rate, _GRID, profile)
        self._profile = _PROFILE_MEMORY * self._profile + shifted
        return [_moved(snapshot, delay, turn) for snapshot in snapshots]

    def _steered(self, delay: float, profile: NDArray, seconds: float) -> float:
        """Delays that go on from burst to burst add up the clocks' offset, and so leave the mean
        profile. A loop of the second order draws them back."""
        self._steered_for += seconds  # at first it is quicker, to find the offset soon
        constant = min(_LOOP_SYMBOLS / self._rate, 2 * seconds + self._steered_for / 3)
        error = self._delay_by(profile) - delay
        step = min(seconds / constant, 0.3)
        self._clock_offset += step * error / constant
        return delay + 2 * step * error

    def _profile_of(self, snapshots: list[Snapshot]) -> NDArray[np.float64]:
        delays = np.concatenate([paths.delays for _, paths in snapshots]) * self._rate
        powers = abs(np.concatenate([paths.gains for _, paths in snapshots])) ** 2
        step = _GRID[1] - _GRID[0]
        places = np.clip((delays - _GRID[0]) / step, 0, _GRID.size - 2)
        below, shares = places.astype(int), powers / (powers.sum() or 1)
        lines = np.bincount(below, shares * (1 - places % 1), _GRID.size)
        lines += np.bincount(below + 1, shares * (places % 1), _GRID.size)
        return np.convolve(lines, np.exp(-0.5 * (np.arange(-10, 11) * step / _BLUR) ** 2), "same")

    def _delay_by(self, profile: NDArray) -> float:
        """That which best fits a burst's profile to those before."""
        return _peak(np.correlate(profile, self._profile, "same"), _GRID) / self._rate

    def _products(self, early: Snapshot, late: Snapshot, is_lasting: bool) -> tuple[NDArray, float]:
        """The two responses' products by frequency, and the most that their sum can be."""
        around = _MOMENTS / self._rate if is_lasting else np.zeros(1)
        times = (early.time + late.time) / 2 + around
        a, b = (
            (paths.gains * paths.turns(times[:, None] - time))
            @ np.exp(-2j * np.pi * np.outer(paths.delays * self._rate, _FREQUENCIES))
            for time, paths in (early, late)
        )
        return (a.conj() * b).sum(axis=0), float(np.linalg.norm(a) * np.linalg.norm(b))

    def _coherent_delay(self, early: Snapshot, late: Snapshot, is_lasting: bool) -> float | None:
        powers = abs(early.paths.gains) ** 2 + 1e-300
        spread = np.cov(early.paths.dopplers, aweights=powers, ddof=0) ** 0.5
        if not is_lasting and spread * (late.time - early.time) > _LASTING_CYCLES:
            return None
        products, most = self._products(early, late, is_lasting)
        matches = abs(_SLOPES @ products)
        if matches.max() ** 2 < _LEAST_COHERENCE * most**2:
            return None
        return _peak(matches, _SHIFTS) / self._rate

    def _tracked_rows(self, snapshot: Snapshot) -> Iterator[NDArray]:
        """A path keeps its number for as long as it goes on from the snapshot before."""
        paths, tracks = snapshot.paths, np.full(len(snapshot.paths), -1)
        if self._tracked:
            (time, earlier), numbers = self._tracked
            before = earlier.after(snapshot.time - time)
            costs = ((paths.delays - before.delays[:, None]) / _SAME_DELAY) ** 2
            costs += ((paths.dopplers - before.dopplers[:, None]) / _SAME_DOPPLER) ** 2
            costs += abs((paths.gains - before.gains[:, None]) / paths.gains / _SAME_GAIN) ** 2
            old, new = nearest_pairs(np.nan_to_num(costs, nan=1))
            tracks[new] = numbers[old]
        fresh = np.flatnonzero(tracks < 0)
        tracks[fresh] = self._next_track + np.arange(fresh.size)
        self._next_track += fresh.size
        self._tracked = snapshot, tracks
        return self._rows(snapshot, tracks)
