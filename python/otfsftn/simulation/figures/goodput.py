# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's goodput against its yardsticks, at equal power, band and airtime."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ...maths import ChannelSpec
from ...modem.loopback import DEFAULT_RETRIES
from ..plots import draw_curves, panels
from ..sweep import Sweep
from ..system import System
from .comparisons import Comparison, rate_gain, value_at
from .figure import Curves, Figure, family, paired_sweep

_DOPPLERS = {"EVA, 5 Hz": 5.0, "EVA, 500 Hz": 500.0, "EVA, 7.5 kHz": 7.5e3}
_LINKS: dict[str, dict] = {
    "auto": {
        "precoder": "auto",
        "csi": "estimated",
        "feedback_delay": 10e-3,
        "retries": DEFAULT_RETRIES,
    },
    "OFDM": {"scheme": "nr-ofdm"},
    "capacity": {"scheme": "capacity"},
}
_COMPARED_DB = (10, 20, 30)
_SETTLE_SECONDS, _COUNTED_SECONDS = 0.2, 0.12


def goodput_figure() -> Figure:
    systems = {
        f"{channel}: {name}": System(channel=ChannelSpec("eva", doppler), unit_power=True, **link)
        for channel, doppler in _DOPPLERS.items()
        for name, link in _LINKS.items()
    }
    sweep = paired_sweep(systems, range(5, 35, 5), frames=1, draws=12)
    timed = replace(
        sweep, information_rate=False, duration=_COUNTED_SECONDS, settle=_SETTLE_SECONDS
    )
    return Figure("goodput", timed, _present)


def _present(sweep: Sweep, curves: Curves, folder: Path) -> list[Comparison]:
    comparisons = []
    with panels(folder / "goodput.png", columns=len(_DOPPLERS), scale=0.85) as grid:
        for axes, channel in zip(grid, _DOPPLERS, strict=True):
            links = family(curves, f"{channel}: ")
            draw_curves(axes, links, "goodput")
            axes.set(title=channel, ylim=(0, 10.5))
            for snr in _COMPARED_DB:
                comparisons += [
                    value_at(f"{channel}: goodput of {name}", curve, "goodput", snr, "bit/s/Hz")
                    for name, curve in links.items()
                ]
                what = f"{channel}: goodput of auto over OFDM"
                comparisons.append(rate_gain(what, links["auto"], links["OFDM"], snr, "goodput"))
        grid[0].legend(loc="upper left")
    return comparisons
