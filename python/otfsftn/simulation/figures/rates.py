# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures of the information rate: the paper's Fig. 1, and our precoders beside the paper's."""

from __future__ import annotations

from pathlib import Path

from ...maths import ChannelSpec, FrameConfig
from ..channels import EqualTaps, SteadyLevel
from ..intervals import summarise
from ..plots import EQUAL_POWER_LABEL, SNR_LABEL, draw_curves, draw_estimate, panels, style
from ..sweep import Sweep
from ..system import System
from .comparisons import Comparison, rate_gain
from .figure import Curves, Figure, at_equal_power, paired_sweep

_RATE = "bits_per_s_per_hz"
_ALLOCATIONS = {"with PA": "evd", "without PA": "evd-uniform"}
_PULSES = {
    "FTN α = 0.8": (0.8, "otfs-ftn"),
    "FTN α = 0.9": (0.9, "otfs-ftn"),
    "Nyquist": (1.0, "nyquist"),
}
_PRECODERS = ("evd", "optimal", "fast", "none")
_BOUND = "Rectangular bound"
_WAVEFORM = "FTN α = 0.8 with PA, waveform model"


def figure_1() -> Figure:
    channel = SteadyLevel(EqualTaps(count=20, max_doppler_tap=5))
    systems = {
        f"{name} {allocation}": System(FrameConfig(alpha=alpha), channel, scheme, precoder, "paper")
        for name, (alpha, scheme) in _PULSES.items()
        for allocation, precoder in _ALLOCATIONS.items()
    }
    systems[_BOUND] = System(FrameConfig(), channel, "rectangular", model="paper")
    systems[_WAVEFORM] = System(FrameConfig(), channel)
    return Figure("fig1", paired_sweep(systems, range(-5, 36), frames=0, draws=8), _present_1)


def _present_1(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    shown = {label: curve for label, curve in curves.items() if label != _WAVEFORM}
    equal_power = at_equal_power(sweep, shown)
    styles = [style(index, dashed) for index in range(len(_PULSES)) for dashed in (False, True)]
    styles.append({"color": "black", "linestyle": ":"})
    with panels(folder / "fig1.png", columns=2) as (left, right):
        for axes, family in ((left, shown), (right, equal_power)):
            draw_curves(axes, family, _RATE, styles, marker_step_db=5)
            axes.set(xlim=(0, 30), ylim=(0, 10))
        left.set_title("The paper's axis")
        right.set(title="At equal power per hertz", xlabel=EQUAL_POWER_LABEL)
        left.legend()

    comparisons = []
    for name in ("FTN α = 0.8", "FTN α = 0.9"):
        ours = f"{name} with PA"
        for other in ("Nyquist with PA", "Nyquist without PA", f"{name} without PA", _BOUND):
            comparisons += [
                rate_gain(f"{ours} over {other}", curves[ours], curves[other], snr_db)
                for snr_db in (0, 20)
            ]
        comparisons += [
            rate_gain(
                f"{ours} over Nyquist with PA, equal power",
                equal_power[ours],
                equal_power["Nyquist with PA"],
                snr_db,
            )
            for snr_db in (0, 20)
        ]
    printed = curves["FTN α = 0.8 with PA"]
    return [
        *comparisons,
        rate_gain(f"{_WAVEFORM} over paper model", curves[_WAVEFORM], printed, 20),
    ]


def precoder_figure() -> Figure:
    channel = ChannelSpec("eva", 7.5e3)
    systems = {name: System(channel=channel, precoder=name) for name in _PRECODERS}
    sweep = paired_sweep(systems, range(0, 31, 5), frames=0, draws=10)
    return Figure("precoders", sweep, _present_precoders)


def _present_precoders(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    paper = curves["evd"]
    with panels(folder / "precoders.png", columns=2) as (left, right):
        draw_curves(left, curves, _RATE)
        left.legend()
        for index, curve in enumerate(curves.values()):
            percent = 100 * curve.replicates(_RATE) / paper.replicates(_RATE)
            draw_estimate(right, curve.snr_db, summarise(percent, len(curve.tallies)), style(index))
        right.set(xlabel=SNR_LABEL, ylabel="Rate relative to evd (%)")
    return [
        rate_gain(f"{name} over evd", curves[name], paper, snr_db)
        for name in _PRECODERS[1:]
        for snr_db in (0, 10, 20, 30)
    ]
