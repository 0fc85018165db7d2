# SPDX-License-Identifier: GPL-3.0-or-later
"""A sounding in words, and on one page of plots."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..simulation.plots import panels, style
from .statistics import PREDICTED_SHARE, Statistics, decibels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RANGE_DB = 40
_DELAY, _DOPPLER, _TIME = "Delay (µs)", "Doppler shift (Hz)", "Time (s)"
_MOST_MARKERS = 60
# On EVA at 500 Hz, single frames in a tenth of the time give aliases, and full bursts do not.
_LEAST_COVERED, _LEAST_BURST_HZ = 0.3, 300


def figures_in_words(summary: Mapping[str, Any]) -> list[str]:
    ahead, tried = summary["prediction_s"], summary["prediction_tried_s"]
    predicted = f"could be predicted {'at least ' * (ahead >= tried)}{1e3 * ahead:.0f} ms ahead"
    predicted = f"its paths {predicted if ahead else 'could not be predicted'}"
    if math.isnan(ahead):
        predicted = "prediction was not tried, which takes a longer recording of air format 2 or 3"
    lines = [
        "{snapshots} snapshots of {paths:.1f} paths from {start_s:.3f} to {end_s:.3f} s, of which "
        "sender {sender} fills {covered_share:.0%}",
        "level {level_dbfs:.1f} dBFS, SNR {snr_db:.1f} dB, carrier offset "
        "{carrier_offset_hz:.0f} Hz",
        "delay spread {ns:.0f} ns, Doppler spread {doppler_spread_hz:.1f} Hz, K-factor "
        "{k_factor_db:.1f} dB",
    ]
    spread = 1e9 * summary["delay_spread_s"]
    return [*(line.format(ns=spread, **summary) for line in lines), predicted]


def limits_in_words(summary: Mapping[str, Any]) -> list[str]:
    nanoseconds, hertz = 1e9 * summary["delay_resolution_s"], summary["doppler_resolution_hz"]
    lines = [
        f"Resolution: two paths are told apart if they differ by {nanoseconds:.0f} ns or by "
        f"{hertz:.1f} Hz. The pilots cover delays of {1e6 * summary['longest_delay_s']:.2f} µs "
        f"and Doppler shifts of ±{summary['largest_doppler_hz']:.0f} Hz.",
        "Two free-running radios cannot measure the time of flight, the Doppler shift and the "
        "phase that all paths share, or the path loss. So delays count from the earliest path, "
        "Doppler shifts from their mean, which is part of the carrier offset, and the level is "
        "normalised to a mean power of 1.",
    ]
    if (
        summary["covered_share"] < _LEAST_COVERED
        and summary["burst_resolution_hz"] > _LEAST_BURST_HZ
    ):
        lines.append(
            "The bursts are short and far apart, so a Doppler shift may be off by a multiple of "
            "their rate. tx --sound sends a signal that has no such doubt."
        )
    if (untracked := 1 - summary["tracked_share"]) >= 0.005:
        lines.append(
            f"For {untracked:.0%} of the time no few lasting paths explain the channel. The paths "
            "there add up to it, but are not its echoes, and have the track -1. Each burst then "
            f"stands alone, which resolves only {summary['burst_resolution_hz']:.0f} Hz."
        )
    return lines


def _image(
    axes: Axes, shares: NDArray, extent: list[float], labels: tuple[str, str], title: str
) -> None:
    levels = np.ma.masked_invalid(decibels(shares))
    top = float(levels.max())
    shown = axes.imshow(
        levels.T,
        "viridis_r",
        vmin=top - _RANGE_DB,
        vmax=top,
        origin="lower",
        aspect="auto",
        extent=(extent[0], extent[1], extent[2], extent[3]),
        interpolation="nearest",
    )
    scale = axes.inset_axes((1.02, 0, 0.04, 1))
    scale.grid(False)
    axes.figure.colorbar(shown, scale, label="Share of the power (dB)")
    axes.set(xlabel=labels[0], ylabel=labels[1], title=title)


def _edges(axis: NDArray) -> list[float]:
    half = (axis[1] - axis[0]) / 2
    return [axis[0] - half, axis[-1] + half]


def _spectrum(axes: Axes, axis: NDArray, shares: NDArray, label: str, title: str) -> None:
    levels = decibels(shares)
    floor = levels.max() - _RANGE_DB
    axes.bar(axis, np.maximum(levels - floor, 0), axis[1] - axis[0], floor, color=style(0)["color"])
    axes.set(xlabel=label, ylabel="Share of the power (dB)", title=title)


def _pair(axes: Axes, times: NDArray, curves: Mapping[str, NDArray], title: str) -> None:
    """Two curves over time, each on its own axis."""
    for index, (own, (label, values)) in enumerate(
        zip((axes, axes.twinx()), curves.items(), strict=True)
    ):
        look = {**style(index)} | ({"marker": ""} if times.size > _MOST_MARKERS else {})
        own.plot(times, values, **look)
        own.set_ylabel(label, color=look["color"])
        # An axis that is any shorter would make much of the measurement's own scatter.
        low, high = own.get_ylim()
        middle, half = (low + high) / 2, 3 if "dB" in label else max(0.1 * abs(high), 1)
        own.set_ylim(min(low, middle - half), max(high, middle + half))
        own.ticklabel_format(useOffset=False)
        own.grid(not index)
    axes.set(xlabel=_TIME, title=title)


def draw_page(path: Path, made: Statistics, summary: Mapping[str, Any]) -> None:
    over, micro = made.intervals, 1e6 * made.delays
    span = [summary["start_s"], max(summary["end_s"], summary["start_s"] + 1e-6)]
    with panels(path, 3, 3) as grid:
        _spectrum(grid[0], micro, made.delay_doppler.sum(1), _DELAY, "Power delay profile")
        _spectrum(grid[1], made.dopplers, made.delay_doppler.sum(0), _DOPPLER, "Doppler spectrum")
        both = _edges(micro) + _edges(made.dopplers)
        _image(grid[2], made.delay_doppler, both, (_DELAY, _DOPPLER), "Delay-Doppler map")
        _image(grid[3], made.delays_in_time, span + both[:2], (_TIME, _DELAY), "Delays")
        _image(grid[4], made.dopplers_in_time, span + both[2:], (_TIME, _DOPPLER), "Doppler shifts")

        grid[5].semilogx(1e3 * made.ages, decibels(made.prediction_errors), **style(0))
        grid[5].axhline(float(decibels(PREDICTED_SHARE)), color="grey", linestyle=":")
        grid[5].set(xlabel="Ahead (ms)", ylabel="Median error (dB)", title="Prediction")
        grid[5].set(xlim=1e3 * made.ages[[0, -1]] * [0.8, 1.25], ylim=(-42, 2))

        levels = {"Level (dBFS)": over["level_dbfs"], "SNR (dB)": over["snr_db"]}
        _pair(grid[6], over["time_s"], levels, "Level")
        spreads = {
            "Delay spread (ns)": 1e9 * over["delay_spread_s"],
            "Doppler spread (Hz)": over["doppler_spread_hz"],
        }
        _pair(grid[7], over["time_s"], spreads, "Spreads")
        paths = {"K-factor (dB)": over["k_factor_db"], "Paths": over["paths"]}
        _pair(grid[8], over["time_s"], paths, "Strongest path and the rest")

        # A name is shown as text, and only with the characters that the font has.
        name = ascii(summary["recording"])[1:-1][-100:]
        words = figures_in_words(summary)
        title = "\n".join([f"{name}: {words[0]}", "; ".join(words[1:])])
        grid[0].figure.suptitle(title.replace("$", r"\$"), fontsize=10)
        limits = textwrap.fill(" ".join(limits_in_words(summary)), 190)
        grid[0].figure.text(0.5, -0.005, limits, ha="center", va="top", fontsize=8.5)
