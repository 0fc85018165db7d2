# SPDX-License-Identifier: GPL-3.0-or-later
"""How a trace's paths get from one snapshot to the next, which is a *leg*.

A path that both snapshots have changes its size, delay and Doppler shift along straight lines, and
arrives with the later one's phase. Any other fades in or out while it turns at its own Doppler
shift. docs/reference/traces.md has the reasons.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .paths import MAX_DRIFT

# As trace_file::record in kernels/channel/trace.h.
_FIELDS = "begin", "end", "phase", "size", "swell", "delay", "stretch", "doppler", "drift"
COURSE = np.dtype([(name, "f8") for name in _FIELDS])

# What one path may do between two snapshots: at once, by their errors, and in each second, by
# motion at 300 m/s or by a pass at 100 km/h, 1 m and 4 GHz.
_DELAY_STEP, _DELAY_RATE = 30e-9, 1e-6
_DOPPLER_STEP, _DOPPLER_RATE = 100.0, 1e4
# A change of size by this factor counts as much as a tenth of either.
_SIZE_STEP = 10.0
# In radians. A phase that changes by less was not given for each time.
_SAME_PHASE = 1e-6

Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]


def nearest_pairs(costs: NDArray[np.float64]) -> Pairs:
    """The rows and columns that go together at the least cost. No pair costs more than 1."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    rows, columns = linear_sum_assignment(np.minimum(costs, 1))
    is_near = costs[rows, columns] < 1
    return rows[is_near], columns[is_near]


def _same_paths(early: NDArray, late: NDArray, seconds: float) -> Pairs:
    reach = _DELAY_STEP + _DELAY_RATE * seconds
    if (early["track"] >= 0).any() or (late["track"] >= 0).any():
        tracks, a, b = np.intersect1d(early["track"], late["track"], return_indices=True)
        is_same = (tracks >= 0) & (abs(late["delay"][b] - early["delay"][a]) < reach)
        return a[is_same], b[is_same]
    expected = early["doppler"] + early["drift"] * seconds
    sizes = np.log(abs(late["gain"])) - np.log(abs(early["gain"]))[:, None]
    costs = ((late["delay"] - early["delay"][:, None]) / reach) ** 2
    swing = _DOPPLER_STEP + _DOPPLER_RATE * seconds
    costs += ((late["doppler"] - expected[:, None]) / swing) ** 2
    return nearest_pairs(costs + np.minimum((sizes / np.log(_SIZE_STEP) / 10) ** 2, 0.1))


def _alone(rows: NDArray, age: float) -> NDArray:
    """The courses of paths that keep their delay and drift, from so long before their snapshot."""
    courses = np.zeros(len(rows), COURSE)
    courses["delay"], courses["drift"] = rows["delay"], rows["drift"]
    courses["doppler"] = rows["doppler"] - rows["drift"] * age
    turned = np.pi * (courses["doppler"] + rows["doppler"]) * age
    courses["phase"] = np.angle(rows["gain"]) - turned
    return courses


class Legs:
    """Takes the snapshots in order. Times count from the first."""

    def __init__(self, first: NDArray) -> None:
        self._first = self._last = first[first["gain"] != 0]
        self._time = 0.0
        self._ahead = np.zeros(len(self._last))  # the played phases less those in the file

    def to(self, snapshot: NDArray, time: float, is_given: bool = True) -> NDArray:
        """The leg that ends at this snapshot. Unless that is_given for this time, its phases hold
        even where they are those of the last."""
        early, late, seconds = self._last, snapshot[snapshot["gain"] != 0], time - self._time
        a, b = _same_paths(early, late, seconds)
        going, coming = _alone(early, 0), _alone(late, seconds)
        going["phase"] += self._ahead
        going["size"] = abs(early["gain"])
        going["swell"], coming["swell"] = -going["size"] / seconds, abs(late["gain"]) / seconds

        start, end = early[a], late[b]
        mean = (start["doppler"] + end["doppler"]) / 2
        drift = np.clip((end["doppler"] - start["doppler"]) / seconds, -MAX_DRIFT, MAX_DRIFT)
        turned = np.angle(end["gain"]) - np.angle(start["gain"])
        missed = turned - 2 * np.pi * mean * seconds - (0 if is_given else self._ahead[a])
        missed = np.angle(np.exp(1j * missed))
        is_free = (abs(turned) < _SAME_PHASE) & is_given
        going["doppler"][a] = mean - drift * seconds / 2 + ~is_free * missed / (2 * np.pi * seconds)
        going["drift"][a] = drift
        going["swell"][a] += coming["swell"][b]
        going["stretch"][a] = (end["delay"] - start["delay"]) / seconds

        ahead = np.zeros(len(late))
        ahead[b] = (self._ahead[a] - is_free * missed) % (2 * np.pi)
        courses = self._timed(np.concatenate([going, np.delete(coming, b)]), time)
        self._last, self._time, self._ahead = late, time, ahead
        return courses

    def back(self, time: float) -> NDArray:
        """The leg that ends at the first snapshot again."""
        return self.to(self._first, time, is_given=False)

    def on(self, time: float) -> NDArray:
        """The leg on which the last snapshot's paths only go on."""
        courses = _alone(self._last, 0)
        courses["size"] = abs(self._last["gain"])
        return self._timed(courses, time)

    def _timed(self, courses: NDArray, end: float) -> NDArray:
        courses = courses if courses.size else np.zeros(1, COURSE)
        courses["begin"], courses["end"] = self._time, end
        return courses[np.lexsort((courses["stretch"], courses["delay"]))]
