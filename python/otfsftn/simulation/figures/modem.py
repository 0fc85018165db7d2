# SPDX-License-Identifier: GPL-3.0-or-later
"""What FTN gains in the real modem at equal power and bandwidth, and at what price."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...maths import ChannelSpec, FrameConfig
from ..intervals import draw_weights, summarise
from ..plots import EQUAL_POWER_LABEL, draw_curves, panels, style
from ..sweep import Sweep
from ..system import System
from ..waveform import Waveform, measure_waveform, write_waveforms
from .comparisons import Comparison, rate_gain
from .figure import Curves, Figure, family, paired_sweep

# A spacing in proportion to 1/α gives both pulses the same 3.84 MHz.
_FRAMES = {"FTN α = 0.8": FrameConfig(), "Nyquist": FrameConfig(alpha=1, spacing=24e3)}
_DOPPLERS = {"EVA, 7.5 kHz": 7.5e3, "EVA, 5 Hz": 5.0}
_WAVEFORM_FRAMES = 320
_WAVEFORM_SNR_DB = 15
_WAVEFORM_TARGET_RATE = 2.0


def modem_figure() -> Figure:
    systems = {
        f"{channel}: {name}": System(
            frame, ChannelSpec("eva", doppler), precoder="auto", csi="estimated"
        )
        for channel, doppler in _DOPPLERS.items()
        for name, frame in _FRAMES.items()
    }
    sweep = paired_sweep(systems, range(0, 36, 5), frames=80, draws=14)
    return Figure("modem", replace(sweep, information_rate=False), _present)


def _figures(label: str, waveform: Waveform) -> list[Comparison]:
    weights = draw_weights(waveform.papr_db.size)
    peaks = weights @ waveform.papr_db / weights.sum(axis=1)
    peak, low, high = map(float, summarise(peaks, waveform.papr_db.size))
    unknown = (np.nan, np.nan, "dB")
    return [
        Comparison(f"{label}: mean peak-to-average ratio", peak, low, high, "dB"),
        Comparison(f"{label}: power out of band", waveform.out_of_band_db, *unknown),
        Comparison(f"{label}: power per hertz over symbol energy", waveform.power_db, *unknown),
    ]


def _present(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    waveforms = {}
    for name, system in family(sweep.systems, f"{next(iter(_DOPPLERS))}: ").items():
        # Each frame of `fast` is planned for a draw of its own.
        for precoder, rate, draws in (
            ("none", None, 1),
            ("fast", _WAVEFORM_TARGET_RATE, _WAVEFORM_FRAMES),
        ):
            fixed = replace(system, precoder=precoder, target_rate=rate)
            waveforms[f"{name}, {precoder}"] = measure_waveform(
                fixed, _WAVEFORM_SNR_DB, _WAVEFORM_FRAMES, draws
            )
    parameters = {
        "curves": "modem.csv",
        "frames": _WAVEFORM_FRAMES,
        "snr_db": _WAVEFORM_SNR_DB,
        "fast_target_rate": _WAVEFORM_TARGET_RATE,
    }
    write_waveforms(folder / "modem-waveforms.csv", parameters, waveforms)

    comparisons = []
    with panels(folder / "modem.png", columns=2, rows=2) as (*goodputs, peaks, spectrum):
        for axes, channel in zip(goodputs, _DOPPLERS, strict=True):
            pair = {
                name: replace(curve, snr_db=curve.snr_db + waveforms[f"{name}, none"].power_db)
                for name, curve in family(curves, f"{channel}: ").items()
            }
            draw_curves(axes, pair, "goodput")
            axes.set(title=f"auto, {channel}", xlabel=EQUAL_POWER_LABEL, xlim=(0, 30), ylim=(0, 7))
            axes.legend(loc="upper left")
            ftn, nyquist = pair.values()
            what = f"{channel}: goodput of FTN over Nyquist, equal power,"
            comparisons += [
                rate_gain(what, ftn, nyquist, snr, "goodput") for snr in (5, 10, 20, 30)
            ]
        for index, (label, waveform) in enumerate(waveforms.items()):
            look = {**style(index // 2, dashed=bool(index % 2)), "marker": "", "label": label}
            peaks.semilogy(*waveform.samples_above, **look)
            spectrum.plot(waveform.frequencies / 1e6, waveform.density_db, **look)
            comparisons += _figures(label, waveform)
        peaks.set(xlabel="Power over its mean (dB)", ylabel="Share of samples above")
        peaks.set(xlim=(0, 14), ylim=(1e-4, 1))
        spectrum.set(xlabel="Frequency (MHz)", ylabel="Density over $P/B$ (dB)")
        spectrum.set(xlim=(-3, 3), ylim=(-70, 5))
        peaks.legend(loc="lower left")
    return comparisons
