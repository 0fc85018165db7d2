# SPDX-License-Identifier: GPL-3.0-or-later
"""Curves with their intervals, drawn without a display."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..atomic import replacing
from .curve import Curve
from .intervals import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SNR_LABEL = r"$\sigma_x^2 / \sigma_0^2$ (dB)"
EBN0_LABEL = r"$E_b / N_0$ (dB)"
EQUAL_POWER_LABEL = r"$P / (N_0 B)$ (dB)"
METRIC_LABELS = {
    "bits_per_s_per_hz": "Information rate (bit/s/Hz)",
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "uncoded_ber": "Bit error rate before decoding",
    "goodput": "Goodput (bit/s/Hz)",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers serve in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^vDPX"
_MOST_WITHIN = 5  # curves whose legend fits within a panel
_PANEL_INCHES = (4.4, 3.7)
_STYLE = {
    "axes.grid": True,
    "axes.titlesize": 10,
    "font.family": "serif",
    "font.size": 9.5,
    "grid.alpha": 0.35,
    "grid.linewidth": 0.5,
    "legend.fontsize": 8,
    "legend.framealpha": 0.9,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "mathtext.fontset": "dejavuserif",
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 130,
    "svg.hashsalt": "otfsftn",
}
# With these and the salt, the same data gives the same bytes.
_UNDATED: dict[str, Any] = {
    ".pdf": {"metadata": {"CreationDate": None}},
    ".svg": {"metadata": {"Date": None}},
}

PLOT_FORMATS = ("png", "pdf", "svg")

Style = Mapping[str, Any]

_more_formats: ContextVar[Sequence[str]] = ContextVar("more_formats", default=())


@contextmanager
def also_saving(formats: Sequence[str]) -> Iterator[None]:
    """Within this, each plot is also saved in those of the formats that are in PLOT_FORMATS."""
    token = _more_formats.set([name for name in formats if name in PLOT_FORMATS])
    try:
        yield
    finally:
        _more_formats.reset(token)


def style(index: int, dashed: bool = False) -> Style:
    """The line style of a family of curves; dashed, with open markers, for its variant."""
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
    variant = {"linestyle": "--", "markerfacecolor": "white"} if dashed else {}
    return {"color": colour, "marker": marker, **variant}


@contextmanager
def panels(
    path: str | os.PathLike[str], columns: int = 1, rows: int = 1, scale: float = 1
) -> Iterator[list[Axes]]:
    """Axes to draw on. The figure is then saved in the format that the file's name gives."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(_STYLE, after_reset=True):
        size = scale * np.multiply(_PANEL_INCHES, (columns, rows))
        figure = Figure(figsize=size, constrained_layout=True)
        yield list(figure.subplots(rows, columns, squeeze=False).flat)
        others = (Path(path).with_suffix(f".{name}") for name in _more_formats.get())
        for file in dict.fromkeys([Path(path), *others]):
            with replacing(file) as temporary:
                undated = _UNDATED.get(file.suffix.lower(), {})
                figure.savefig(temporary, bbox_inches="tight", **undated)


def draw_estimate(axes: Axes, x: NDArray[np.float64], estimate: Estimate, look: Style) -> None:
    axes.plot(x, estimate.value, **look)
    axes.fill_between(x, estimate.low, estimate.high, color=look["color"], alpha=0.13, linewidth=0)


def draw_curves(
    axes: Axes,
    curves: Mapping[str, Curve],
    metric: str,
    styles: Sequence[Style] | None = None,
    marker_step_db: float = 0,
) -> None:
    """One line per curve, in the band of its 95% interval.

    An error rate without errors has no place on the logarithmic axis, and shows as the band alone.
    """
    logarithmic = metric.endswith(("ber", "fer"))
    per_bit = all(curve.ebn0_db is not None for curve in curves.values())
    looks = styles or (style(k, k // len(_COLOURS) % 2 == 1) for k in itertools.count())
    for (label, curve), look in zip(curves.items(), looks, strict=False):
        order = np.argsort(curve.snr_db)
        x = np.asarray(curve.ebn0_db if per_bit else curve.snr_db)[order]
        value, low, high = (column[order] for column in curve.estimate(metric))
        if logarithmic:
            value = np.where(value > 0, value, np.nan)
        labelled = {**look, "label": label.replace("$", r"\$")}
        if marker_step_db:
            labelled["markevery"] = round(marker_step_db / np.diff(x).min())
        draw_estimate(axes, x, Estimate(value, low, high), labelled)
    if logarithmic and axes.dataLim.y1 > 0:
        axes.set_yscale("log")
    axes.set(xlabel=EBN0_LABEL if per_bit else SNR_LABEL, ylabel=METRIC_LABELS[metric])


def legend_below(axes: Axes, columns: int) -> None:
    """One panel's legend, under the whole figure."""
    entries = axes.get_legend_handles_labels()
    axes.figure.legend(*entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncol=columns)


def plot_curves(
    curves: Mapping[str, Curve],
    path: str | os.PathLike[str],
    metrics: Sequence[str] = ("bits_per_s_per_hz", "goodput", "ber", "fer"),
) -> None:
    """Save curves, each in the band of its 95% interval, with one panel for each metric.

    Args:
        curves: The curves by label. They are drawn over Eb/N0 if all were measured over it.
        path: The image file, whose name gives the format: .png, .pdf or .svg, for example.
        metrics: Names in `METRICS`.
    """
    rows = math.ceil(len(metrics) / 3)
    with panels(path, math.ceil(len(metrics) / rows), rows) as grid:
        for axes, metric in zip(grid, metrics, strict=False):
            draw_curves(axes, curves, metric)
        for axes in grid[len(metrics) :]:
            axes.remove()
        if len(curves) > _MOST_WITHIN:
            legend_below(grid[0], math.ceil(len(metrics) / rows) + 1)
        else:
            grid[0].legend(loc="lower left" if grid[0].get_yscale() == "log" else "upper left")
