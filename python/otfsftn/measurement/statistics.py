# SPDX-License-Identifier: GPL-3.0-or-later
"""What a trace's snapshots come to: for each interval of time, and over all of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..maths import FrameConfig
from ..maths.spool import Spool

#: A prediction holds while it misses less than this share of the channel's power.
PREDICTED_SHARE = 0.05
INTERVAL_COLUMNS = (
    *("time_s", "level_dbfs", "snr_db", "paths", "delay_spread_s", "doppler_spread_hz"),
    *("mean_doppler_hz", "k_factor_db", "tracked_share", "prediction_s"),
)
# In symbols: the most that a snapshot stands for on each side, and the step of the delays.
_LONGEST_REACH, _DELAY_STEP = 30e3, 0.1
_DOPPLER_BINS, _MOST_TIME_BINS = 201, 240
# A path of less than this share of its snapshot is left out if it lies before all but the second
# share of the recording's power, since it would only make all other delays longer.
_STRAY_SHARE, _EARLY_SHARE = 3e-3, 2e-3
# The Doppler axis need not reach paths below this share of their snapshot, if tracked and if not.
_SHOWN_SHARES = (3e-4, 1e-2)
_LEAST_PREDICTION_ERROR = 1e-4  # less does not show beside the noise
_K_RANGE_DB = (-20.0, 40.0)
_BAND = np.linspace(-0.5, 0.5, 32)  # in cycles a symbol

Weighted = tuple[NDArray, float]


def burst_dtype(ages: int) -> np.dtype:
    names = "time", "seconds", "snr", "is_tracked", "pilot_rate"
    return np.dtype([*((name, "f8") for name in names), ("errors", "f8", (ages,))])


def decibels(power: NDArray | float) -> NDArray[np.float64]:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power))


def _weighted(snapshots: Iterable[NDArray], reach: float) -> Iterator[Weighted]:
    """Each with the seconds that it stands for."""
    before = 0.0
    for rows, following in itertools.pairwise(itertools.chain(snapshots, [None])):
        assert rows is not None
        after = 0 if following is None else min((following["time"][0] - rows["time"][0]) / 2, reach)
        yield rows, max(before + after, 1e-9)
        before = after


def _band_power(rows: NDArray, symbol_rate: float) -> float:
    """The mean over the band, in which paths that lie close add up or cancel."""
    overlaps = np.sinc((rows["delay"] - rows["delay"][:, None]) * symbol_rate)
    return float((rows["gain"].conj() @ overlaps @ rows["gain"]).real)


def _moments(values: NDArray, weights: NDArray) -> tuple[float, float]:
    mean = weights @ values / weights.sum()
    return float(mean), math.sqrt(weights @ (values - mean) ** 2 / weights.sum())


class Reference:
    """What the trace counts from, since two free-running radios give no zero of their own: the
    mean power, the mean Doppler shift with the carrier offset, and the least delay."""

    def __init__(self, snapshots: Spool, symbol_rate: float) -> None:
        self._snapshots, self._reach = snapshots, _LONGEST_REACH / symbol_rate
        seconds = energy = turn = 0.0
        edges = np.arange(-100, 100, _DELAY_STEP) / symbol_rate
        profile, self.delay, latest = np.zeros(edges.size + 1), math.inf, -math.inf
        lowest, highest = math.inf, -math.inf
        for rows, weight in _weighted(snapshots.groups("time"), self._reach):
            powers = abs(rows["gain"]) ** 2
            shares = powers / powers.sum()
            seconds, energy = seconds + weight, energy + weight * _band_power(rows, symbol_rate)
            turn += weight * shares @ rows["doppler"]
            np.add.at(profile, np.searchsorted(edges, rows["delay"]), weight * shares)
            self.delay = min(self.delay, rows["delay"][shares >= _STRAY_SHARE].min())
            shown = rows["doppler"][shares >= _SHOWN_SHARES[int(rows["track"][0] < 0)]]
            lowest, highest = min(lowest, shown.min()), max(highest, shown.max())
            latest, self.end = max(latest, rows["delay"].max()), float(rows["time"][0])
        self.start = float(next(snapshots.blocks())["time"][0])
        early = np.searchsorted(profile.cumsum(), _EARLY_SHARE * seconds)
        bound = edges[max(early - 1, 0)]
        for block in snapshots.blocks():
            self.delay = block["delay"][block["delay"] >= bound].min(initial=self.delay)
        self.power, self.carrier = energy / seconds, turn / seconds
        self.longest_delay = latest - self.delay
        self.fastest = max(highest - self.carrier, self.carrier - lowest)

    def snapshots(self) -> Iterator[Weighted]:
        """As the trace has them."""
        for rows, weight in _weighted(self._snapshots.groups("time"), self._reach):
            rows = rows[rows["delay"] >= self.delay]
            rows["delay"] -= self.delay
            rows["doppler"] -= self.carrier
            cycles = self.carrier * (rows["time"] + rows["delay"]) % 1
            rows["gain"] *= np.exp(-2j * np.pi * cycles) / math.sqrt(self.power)
            yield rows, weight


@dataclass
class Statistics:
    """The powers in the maps add up to 1, and each interval counts alike whatever its level."""

    intervals: dict[str, NDArray[np.float64]]
    delays: NDArray[np.float64]
    dopplers: NDArray[np.float64]
    delay_doppler: NDArray[np.float64]
    #: By time and by delay or Doppler, from the first snapshot to the last.
    delays_in_time: NDArray[np.float64]
    dopplers_in_time: NDArray[np.float64]
    ages: NDArray[np.float64]
    #: The median share of the channel that paths of each age missed.
    prediction_errors: NDArray[np.float64]
    summary: dict[str, float]


def _horizon(ages: NDArray, errors: NDArray) -> float:
    """The greatest age up to which all that were tried held."""
    if np.isnan(errors[0]):
        return math.nan
    return float(np.r_[0, ages][np.cumprod(errors < PREDICTED_SHARE).sum()])


def _medians(errors: NDArray) -> NDArray[np.float64]:
    tried = (column[~np.isnan(column)] for column in errors.T)
    return np.array([np.median(column) if column.size else math.nan for column in tried])


def _k_factor(strongest_share: NDArray) -> NDArray[np.float64]:
    others = np.maximum(1 - strongest_share, 1e-12)
    return np.clip(decibels(strongest_share / others), *_K_RANGE_DB)


def _bins(values: NDArray, axis: NDArray) -> NDArray[np.int_]:
    places = np.round((values - axis[0]) / (axis[1] - axis[0]))
    return np.clip(places, 0, axis.size - 1).astype(int)


class Gatherer:
    """Takes the trace's snapshots in order."""

    def __init__(self, reference: Reference, interval: float, frame: FrameConfig) -> None:
        self._reference, self._interval, symbol_rate = reference, interval, frame.symbol_rate
        self._level = reference.power / frame.sps  # a symbol's energy is spread over its samples
        step = _DELAY_STEP / symbol_rate
        self._delays = np.arange(math.ceil(reference.longest_delay / step) + 2) * step
        self._dopplers = np.linspace(-1, 1, _DOPPLER_BINS) * max(1.1 * reference.fastest, 20)
        self._map = np.zeros((self._delays.size, _DOPPLER_BINS))
        seconds = reference.end - reference.start
        self._time_bins = min(max(int(seconds * symbol_rate / _LONGEST_REACH), 1), _MOST_TIME_BINS)
        self._in_time = [np.zeros((self._time_bins, size)) for size in self._map.shape]
        self._symbol_rate = symbol_rate
        self._open: list[Weighted] = []  # the snapshots of the interval that is not yet over
        self._open_number = 0
        self._rows: dict[int, list[float]] = {}

    def _number(self, time: float) -> int:
        """What is left at the end joins the last interval, unless it is half of one."""
        start, end = self._reference.start, self._reference.end
        last = max(round((end - start) / self._interval) - 1, 0)
        return min(max(int((time - start) / self._interval), 0), last)

    def _steady_energy(self) -> float:
        """That of the strongest path. Where none lasts, it shows in how little the power fades, as
        the square root of twice its squared mean less its mean square."""
        energy, seconds, moments = 0.0, 0.0, np.zeros(2)
        for rows, weight in self._open:
            if rows["track"][0] >= 0:
                energy += weight * abs(rows["gain"]).max() ** 2
                continue
            slopes = np.exp(-2j * np.pi * np.outer(rows["delay"], _BAND * self._symbol_rate))
            powers = abs(rows["gain"] @ slopes) ** 2
            seconds += weight
            moments += weight * np.array([powers.mean(), (powers**2).mean()])
        return energy + math.sqrt(max(2 * moments[0] ** 2 - moments[1] * seconds, 0))

    def add(self, rows: NDArray, weight: float) -> None:
        number = self._number(rows["time"][0])
        if self._open and number != self._open_number:
            self._close()
        self._open.append((rows, weight))
        self._open_number = number

    def _close(self) -> None:
        rows = np.concatenate([rows for rows, _ in self._open])
        weights = np.concatenate([np.full(len(rows), weight) for rows, weight in self._open])
        seconds = sum(weight for _, weight in self._open)
        strongest = self._steady_energy()
        in_band = sum(weight * _band_power(rows, self._symbol_rate) for rows, weight in self._open)
        self._open, powers = [], weights * abs(rows["gain"]) ** 2
        energy = powers.sum()
        _, delay_spread = _moments(rows["delay"], powers)
        doppler, spread = _moments(rows["doppler"], powers)
        time = weights @ rows["time"] / weights.sum()
        level = self._level * in_band / seconds
        figures = level, weights.sum() / seconds, delay_spread, spread, doppler, strongest / energy
        self._rows[self._open_number] = [seconds, time, *figures]
        self._draw(rows, powers * seconds / energy)

    def _draw(self, rows: NDArray, powers: NDArray) -> None:
        start, end = self._reference.start, self._reference.end
        is_shown = abs(rows["doppler"]) <= self._dopplers[-1]
        rows, powers = rows[is_shown], powers[is_shown]
        places = _bins(rows["delay"], self._delays), _bins(rows["doppler"], self._dopplers)
        times = ((rows["time"] - start) / (end - start + 1e-6) * self._time_bins).astype(int)
        np.add.at(self._map, places, powers)
        for image, place in zip(self._in_time, places, strict=True):
            np.add.at(image, (times, place), powers)

    def finish(self, bursts: Spool, ages: NDArray) -> Statistics:
        self._close()
        rows = np.array([*self._rows.values()])
        seconds, times, level, paths, *spreads, doppler, strongest = rows.T
        heard, tried = self._of_bursts(bursts, ages)
        snr, tracked, ahead = np.array([heard.get(n, [math.nan] * 3) for n in self._rows]).T
        columns = [times, decibels(level), decibels(snr), paths, *spreads, doppler]
        columns += [_k_factor(strongest), tracked, ahead]
        errors = np.maximum(_medians(tried), _LEAST_PREDICTION_ERROR)

        def mean(values: NDArray) -> float:
            known = ~np.isnan(values)
            if not known.any():
                return math.nan
            return float(np.average(values[known], weights=seconds[known]))

        summary = {
            "snr_db": float(decibels(mean(snr))),
            "paths": mean(paths),
            "delay_spread_s": mean(spreads[0] ** 2) ** 0.5,
            "doppler_spread_hz": mean(spreads[1] ** 2) ** 0.5,
            "k_factor_db": float(_k_factor(np.array(mean(strongest)))),
            "tracked_share": mean(tracked),
            "prediction_s": _horizon(ages, errors),
        }
        by_delay, by_doppler = (
            image / np.maximum(image.sum(1, keepdims=True), 1e-300) for image in self._in_time
        )
        return Statistics(
            intervals=dict(zip(INTERVAL_COLUMNS, columns, strict=True)),
            delays=self._delays,
            dopplers=self._dopplers,
            delay_doppler=self._map / self._map.sum(),
            delays_in_time=by_delay,
            dopplers_in_time=by_doppler,
            ages=ages,
            prediction_errors=errors,
            summary=summary,
        )

    def _of_bursts(self, bursts: Spool, ages: NDArray) -> tuple[dict[int, list[float]], NDArray]:
        """By interval, the SNR, the tracked share and the horizon. Then each one's errors."""
        heard, tried = {}, []
        every = (burst for block in bursts.blocks() for burst in block)
        for number, group in itertools.groupby(every, lambda burst: self._number(burst["time"])):
            own = np.array(list(group))
            means = [np.average(own[n], weights=own["seconds"]) for n in ("snr", "is_tracked")]
            tried.append(_medians(own["errors"]))
            heard[number] = [*means, _horizon(ages, tried[-1])]
        return heard, np.array(tried)
