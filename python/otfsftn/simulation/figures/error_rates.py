# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's bit error rates: Fig. 2(a), 2(b), 3(a) and 3(b), and 2(a) in the whole modem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...maths import MODULATIONS, ChannelSpec, FrameConfig
from ...maths.allocation import DEFAULT_CODE_RATE
from ..channels import SteadyLevel
from ..plots import EQUAL_POWER_LABEL, Style, draw_curves, legend_below, panels, style
from ..sweep import Sweep
from ..system import System
from .comparisons import Comparison, rate_gain, snr_gain, value_at
from .figure import Curves, Figure, at_equal_power, family, paired_sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Draws differ by far more than frames do, and averaging over the level pools neighbouring SNRs.
_FRAMES = 2
_FRAME_2A = FrameConfig(64, 30, alpha=0.82)
_QPSK_RATE_2A = (
    float(MODULATIONS["qpsk"] * DEFAULT_CODE_RATE) * _FRAME_2A.symbol_rate / _FRAME_2A.bandwidth
)
_DOPPLERS_KHZ = (3, 6, 12)
# At 12 kHz this frame's pilots alias, and with closer ones its headers still fail.
_MODEM_DOPPLERS_KHZ = (3, 6)
# The tracker counts symbols, of which this frame has half as many in a second as the default one.
_MODEM_SETTLE_SECONDS, _MODEM_COUNTED_SECONDS = 0.25, 0.12
_MODEM_COMPARED_DB = 6
# One design must serve every SNR. The estimate matters in fades to about this, where frames fail.
_SOUNDING_SNR_DB = 5.0
_TARGET_RATES = {"fig3a": 1.5, "fig3b": 3.0}
_PACKINGS = {"FTN α = 0.8": 0.8, "FTN α = 0.9": 0.9, "Nyquist": 1.0}


def _eva(doppler_hz: float) -> SteadyLevel:
    return SteadyLevel(ChannelSpec("eva", doppler_hz))


def _draw_ber(axes: Axes, curves: Curves, styles: Sequence[Style], snrs: tuple[int, int]) -> None:
    draw_curves(axes, curves, "ber", styles, marker_step_db=2)
    axes.set(xlim=snrs, xticks=range(snrs[0], snrs[1] + 1, 4), ylim=(1e-5, 0.5))


def figure_2a() -> Figure:
    systems: dict[str, System] = {}
    for doppler in _DOPPLERS_KHZ:
        perfect = System(_FRAME_2A, _eva(1e3 * doppler))
        estimated = replace(perfect, csi="reciprocal", sounding_snr_db=_SOUNDING_SNR_DB)
        group = {
            "PA": perfect,
            "PA, estimated CSI": estimated,
            "no PA": replace(perfect, precoder="evd-uniform"),
            "no PA, estimated CSI": replace(estimated, precoder="evd-uniform"),
            "PA, full rate, QPSK": replace(perfect, keep_rate=True),
            "PA, full rate, bit loading": replace(perfect, target_rate=_QPSK_RATE_2A),
        }
        systems |= {f"{doppler} kHz: {label}": system for label, system in group.items()}
    return Figure("fig2a", paired_sweep(systems, range(-3, 21), _FRAMES, draws=24), _present_2a)


def _present_2a(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    styles = [style(0), style(0, dashed=True), style(1), style(1, dashed=True), style(2), style(3)]
    comparisons = []
    with panels(folder / "fig2a.png", columns=len(_DOPPLERS_KHZ), scale=0.85) as grid:
        for axes, doppler in zip(grid, _DOPPLERS_KHZ, strict=True):
            name = f"{doppler} kHz: "
            group = family(curves, name)
            _draw_ber(axes, group, styles, (2, 18))
            axes.set_title(rf"$\nu_{{\max}}$ = {doppler} kHz")
            comparisons += [
                snr_gain(f"{name}{label} over {other}", group[label], group[other])
                for label, other in (
                    ("PA", "no PA"),
                    ("PA, estimated CSI", "no PA, estimated CSI"),
                    ("PA, estimated CSI", "no PA"),
                    ("PA, estimated CSI", "PA"),
                    ("PA, full rate, QPSK", "no PA"),
                    ("PA, full rate, bit loading", "no PA"),
                )
            ]
            what = f"{name}goodput of PA over no PA"
            comparisons.append(rate_gain(what, group["PA"], group["no PA"], 12, "goodput"))
        legend_below(grid[0], columns=len(styles))
    fastest, slowest = (f"{doppler} kHz: PA" for doppler in (_DOPPLERS_KHZ[-1], _DOPPLERS_KHZ[0]))
    return [*comparisons, snr_gain(f"{fastest} over {slowest}", curves[fastest], curves[slowest])]


def figure_2a_modem() -> Figure:
    links: dict[str, dict] = {
        "evd, bit loading": {"precoder": "evd", "target_rate": _QPSK_RATE_2A},
        "evd, QPSK": {"precoder": "evd"},
        "evd-uniform, bit loading": {"precoder": "evd-uniform", "target_rate": _QPSK_RATE_2A},
        "evd-uniform, QPSK": {"precoder": "evd-uniform"},
        "none, QPSK": {"precoder": "none"},
    }
    # Averaging over the level would need three times the SNRs, each with a design for every frame.
    systems = {
        f"{doppler} kHz: {label}": System(
            _FRAME_2A, ChannelSpec("eva", 1e3 * doppler), csi="estimated", unit_power=True, **link
        )
        for doppler in _MODEM_DOPPLERS_KHZ
        for label, link in links.items()
    }
    sweep = replace(
        paired_sweep(systems, range(4, 10), frames=1, draws=8),
        information_rate=False,
        settle=_MODEM_SETTLE_SECONDS,
        duration=_MODEM_COUNTED_SECONDS,
    )
    return Figure("fig2a-modem", sweep, _present_2a_modem)


def _present_2a_modem(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    styles = [style(0), style(0, dashed=True), style(1), style(1, dashed=True), style(2)]
    comparisons, columns = [], len(_MODEM_DOPPLERS_KHZ)
    with panels(folder / "fig2a-modem.png", columns, rows=2, scale=0.85) as grid:
        for column, doppler in enumerate(_MODEM_DOPPLERS_KHZ):
            name, (errors, goodput) = f"{doppler} kHz: ", grid[column::columns]
            group = family(curves, name)
            draw_curves(errors, group, "ber", styles)
            errors.set(title=rf"$\nu_{{\max}}$ = {doppler} kHz", ylim=(1e-5, 0.5))
            draw_curves(goodput, group, "goodput", styles)
            goodput.set(ylim=(0, 1.2))
            for label, other in (
                ("evd, bit loading", "evd-uniform, bit loading"),
                ("evd, bit loading", "evd-uniform, QPSK"),
                ("evd, bit loading", "none, QPSK"),
                ("evd, QPSK", "evd-uniform, QPSK"),
                ("evd, QPSK", "none, QPSK"),
            ):
                what, pair = f"{label} over {other}", (group[label], group[other])
                comparisons += [
                    snr_gain(name + what, *pair),
                    rate_gain(f"{name}goodput of {what}", *pair, _MODEM_COMPARED_DB, "goodput"),
                ]
        legend_below(grid[0], columns=3)
    return comparisons


def figure_2b() -> Figure:
    # The shortest round prefix that covers EVA, since two benchmarks pay for it in every slot.
    ours = System(FrameConfig(256, 6, alpha=0.85, spacing=60e3, prefix=40), _eva(7.5e3))
    # Shorter blocks suffer less from Doppler, and spend more time on prefixes.
    short = replace(ours, frame=replace(ours.frame, M=128, N=12, spacing=120e3))
    systems = {
        "OTFS-FTN, PA": ours,
        "OTFS-FTN, no PA": replace(ours, precoder="evd-uniform"),
        "EVD-FTN": replace(ours, scheme="evd-ftn"),
        "EVD-FTN per slot": replace(ours, scheme="evd-ftn-slots"),
        "DMFTN": replace(ours, scheme="dmftn"),
        "DMFTN, half slots": replace(short, scheme="dmftn"),
        "OFDM": replace(ours, scheme="ofdm"),
        "OFDM, half slots": replace(short, scheme="ofdm"),
    }
    return Figure("fig2b", paired_sweep(systems, range(-3, 25), _FRAMES, draws=48), _present_2b)


def _present_2b(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    styles = [style(index, dashed) for index in range(len(curves) // 2) for dashed in (False, True)]
    with panels(folder / "fig2b.png", columns=2) as (left, right):
        _draw_ber(left, curves, styles, (2, 22))
        draw_curves(right, curves, "goodput", styles, marker_step_db=2)
        right.set(xlim=left.get_xlim(), xticks=left.get_xticks(), ylim=(0, 1.5))
        legend_below(left, columns=4)
    ours, benchmarks = list(curves)[:2], list(curves)[2:]
    return [
        *(snr_gain(f"{a} over {b}", curves[a], curves[b]) for a in ours for b in benchmarks),
        value_at("BER of EVD-FTN", curves["EVD-FTN"], "ber", 20),
        *(
            rate_gain(f"Goodput of {ours[0]} over {b}", curves[ours[0]], curves[b], 12, "goodput")
            for b in benchmarks
        ),
    ]


def figure_3() -> Figure:
    systems = {
        f"{rate:g} bit/s/Hz: {name}{variant}": System(
            FrameConfig(alpha=alpha), _eva(7.5e3), precoder=precoder, target_rate=rate
        )
        for name, alpha in _PACKINGS.items()
        for variant, precoder in (("", "evd"), (", no PA", "evd-uniform"))
        for rate in _TARGET_RATES.values()
        if precoder == "evd" or alpha == 1
    }
    # These curves lie within tenths of a dB of each other, so the SNRs are half as far apart.
    snr_db = [half / 2 for half in range(-6, 51)]
    return Figure("fig3", paired_sweep(systems, snr_db, frames=1, draws=48), _present_3)


def _present_3(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    styles = [style(0), style(1), style(2), style(2, dashed=True)]
    comparisons = []
    for (name, rate), snrs in zip(_TARGET_RATES.items(), ((2, 18), (8, 24)), strict=True):
        prefix = f"{rate:g} bit/s/Hz: "
        views = {"": curves, ", equal power": at_equal_power(sweep, curves)}
        with panels(folder / f"{name}.png", columns=2) as grid:
            for axes, (view, shifted) in zip(grid, views.items(), strict=True):
                group = family(shifted, prefix)
                _draw_ber(axes, group, styles, snrs)
                comparisons += [
                    snr_gain(f"{prefix}{label} over {other}{view}", group[label], group[other])
                    for label, other in (
                        ("FTN α = 0.8", "Nyquist"),
                        ("FTN α = 0.9", "Nyquist"),
                        ("FTN α = 0.8", "FTN α = 0.9"),
                        ("FTN α = 0.8", "Nyquist, no PA"),
                    )
                ]
            grid[0].set_title(f"{prefix}the paper's axis")
            grid[1].set(title=f"{prefix}at equal power per hertz", xlabel=EQUAL_POWER_LABEL)
            grid[0].legend(loc="lower left")
    return comparisons
