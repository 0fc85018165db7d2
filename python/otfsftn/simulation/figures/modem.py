# SPDX-License-Identifier: GPL-3.0-or-later
"""What FTN gains in the real modem at equal power and bandwidth, and at what price."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...maths import ChannelSpec, FrameConfig
from ..intervals import draw_weights, summarise
from ..plots import EQUAL_POWER_LABEL, draw_curves, panels, style
from ..schemes.modem import power_in_band
from ..store import table_text, write_text
from ..sweep import Sweep
from ..system import System
from .comparisons import Comparison, rate_gain
from .figure import Curves, Figure, family, paired_sweep

# A spacing in proportion to 1/α gives both pulses the same 3.84 MHz.
_FRAMES = {"FTN α = 0.8": FrameConfig(), "Nyquist": FrameConfig(alpha=1, spacing=24e3)}
_DOPPLERS = {"EVA, 7.5 kHz": 7.5e3, "EVA, 5 Hz": 5.0}
_WAVEFORM_BURSTS = 300
_WAVEFORM_SNR_DB = 15
_WAVEFORM_TARGET_RATE = 2.0
_SEGMENT = 512
_PEAKS_DB = np.arange(0, 14.01, 0.25)
_OUT_OF_BAND = 1.02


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


class _Waveform:
    """The power, peaks and spectrum of a system's bursts, each planned for a draw of its own."""

    def __init__(self, system: System) -> None:
        from scipy.signal import welch

        frame, modem, rng = system.frame, system.modem(), np.random.default_rng(0)
        bursts = np.array(
            [
                modem.transmit(rng.bytes(modem.prepare(system.paths(draw), _WAVEFORM_SNR_DB)))
                for draw in range(_WAVEFORM_BURSTS)
            ]
        )
        powers = np.abs(bursts) ** 2
        self.power_db = float(_decibels(power_in_band(frame, bursts)))
        self.peaks_db = _decibels(powers.max(axis=1) / powers.mean())
        levels = powers.mean() * 10 ** (_PEAKS_DB / 10)
        self.share_above = np.array([np.mean(powers > level) for level in levels])
        frequencies, density = np.fft.fftshift(
            welch(
                bursts.ravel(),
                frame.sample_rate,
                nperseg=_SEGMENT,
                detrend=False,
                return_onesided=False,
            ),
            axes=1,
        )
        self.frequencies_mhz = frequencies / 1e6
        self.density_db = _decibels(density / powers.mean() * frame.bandwidth)
        outside = np.abs(frequencies) > _OUT_OF_BAND * frame.bandwidth / 2
        self.out_of_band_db = float(_decibels(density[outside].sum() / density.sum()))

    def figures(self, label: str) -> list[Comparison]:
        weights = draw_weights(self.peaks_db.size)
        peaks = weights @ self.peaks_db / weights.sum(axis=1)
        peak, low, high = map(float, summarise(peaks, self.peaks_db.size))
        unknown = (np.nan, np.nan, "dB")
        return [
            Comparison(f"{label}: mean peak-to-average ratio", peak, low, high, "dB"),
            Comparison(f"{label}: power out of band", self.out_of_band_db, *unknown),
            Comparison(f"{label}: power per hertz over symbol energy", self.power_db, *unknown),
        ]


def _decibels(power: ArrayLike) -> NDArray[np.float64]:
    return 10 * np.log10(power, dtype=float)


def _present(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    waveforms = {}
    for name, system in family(sweep.systems, f"{next(iter(_DOPPLERS))}: ").items():
        known = replace(system, csi="perfect")
        waveforms[f"{name}, none"] = _Waveform(replace(known, precoder="none"))
        waveforms[f"{name}, fast"] = _Waveform(
            replace(known, precoder="fast", target_rate=_WAVEFORM_TARGET_RATE)
        )
    _write_waveforms(waveforms, folder)

    comparisons = []
    with panels(folder / "modem.png", columns=2, rows=2) as (*goodputs, peaks, spectrum):
        for axes, channel in zip(goodputs, _DOPPLERS, strict=True):
            pair = {
                name: replace(curve, snr_db=curve.snr_db + waveforms[f"{name}, none"].power_db)
                for name, curve in family(curves, f"{channel}: ").items()
            }
            draw_curves(axes, pair, "goodput")
            axes.set(title=f"auto, {channel}", xlabel=EQUAL_POWER_LABEL, xlim=(0, 30), ylim=(0, 5))
            axes.legend(loc="upper left")
            ftn, nyquist = pair.values()
            what = f"{channel}: goodput of FTN over Nyquist, equal power,"
            comparisons += [
                rate_gain(what, ftn, nyquist, snr, "goodput") for snr in (5, 10, 20, 30)
            ]
        for index, (label, waveform) in enumerate(waveforms.items()):
            look = {**style(index // 2, dashed=bool(index % 2)), "marker": "", "label": label}
            peaks.semilogy(_PEAKS_DB, waveform.share_above, **look)
            spectrum.plot(waveform.frequencies_mhz, waveform.density_db, **look)
            comparisons += waveform.figures(label)
        peaks.set(xlabel="Power over its mean (dB)", ylabel="Share of samples above")
        peaks.set(xlim=(0, 14), ylim=(1e-4, 1))
        spectrum.set(xlabel="Frequency (MHz)", ylabel="Density over $P/B$ (dB)")
        spectrum.set(xlim=(-3, 3), ylim=(-70, 5))
        peaks.legend(loc="lower left")
    return comparisons


def _write_waveforms(waveforms: dict[str, _Waveform], folder: Path) -> None:
    rows = []
    for label, waveform in waveforms.items():
        for quantity, xs, ys in (
            ("share_above_db", _PEAKS_DB, waveform.share_above),
            ("density_db_at_mhz", waveform.frequencies_mhz, waveform.density_db),
        ):
            rows += [(label, quantity, f"{x:.4g}", f"{y:.4g}") for x, y in zip(xs, ys, strict=True)]
    parameters = {
        "curves": "modem.csv",
        "bursts": _WAVEFORM_BURSTS,
        "snr_db": _WAVEFORM_SNR_DB,
        "fast_target_rate": _WAVEFORM_TARGET_RATE,
    }
    columns = ("system", "quantity", "x", "y")
    text = table_text(parameters, columns, rows, "# otfsftn waveforms, format 1")
    write_text(folder / "modem-waveforms.csv", text)
