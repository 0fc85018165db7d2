# SPDX-License-Identifier: GPL-3.0-or-later
"""The power and the bits that the plan gives each mode."""

from __future__ import annotations

import numpy as np
import pmt

from .view import BLUE, RED, View, field

_LEAST_SPAN_DB = 6
_AXES = {"sorted": "Modes, sorted by bits and power", "plan": "Modes (grey: the plan before)"}
_GREY = "#a0a0a0"


class mode_view(View):
    """Plots the plan from a receiver's port `plan`.

    The power is in dB, because `evd` gives its weakest modes a hundred times that of the rest.
    0 dB is the median of the modes in use, and the others are left blank.

    The order is `sorted`, or that of the `plan`. Sorted plans of a fading channel all look alike.
    In the plan's order each mode keeps its place, and `earlier` has the last plan that was drawn.
    """

    def __init__(self, order: str = "sorted") -> None:
        if order not in _AXES:
            raise ValueError(f"the order is one of {', '.join(_AXES)}, not {order!r}")
        super().__init__("plan", "Power and bits per mode")
        self._sorts = order == "sorted"
        self._power, self._bits = (
            self.widget.add_plot(0, "Power (dB)"),
            self.widget.add_plot(1, "Bits", _AXES[order]),
        )
        self._bits.setYRange(0, 8)
        self._bits.getAxis("left").setTicks([[(n, str(n)) for n in range(0, 9, 2)]])
        plots = ("powers", self._power, BLUE), ("bits", self._bits, RED)
        self.earlier = {key: plot.plot(stepMode="center", pen=_GREY) for key, plot, _ in plots}
        self.curves = {
            key: plot.plot(stepMode="center", pen=colour, fillLevel=0, brush=colour + "60")
            for key, plot, colour in plots
        }

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        powers, bits = (np.asarray(field(messages[-1], key), float) for key in self.curves)
        if powers.ndim != 1 or powers.shape != bits.shape:
            raise ValueError("it needs a power and a number of bits for each mode")
        if not (used := powers[powers > 0]).size:
            raise ValueError("no mode has power")
        # A gap would break the fill, and 0 dB has none.
        levels = 10 * np.log10(np.where(powers > 0, powers / np.median(used), 1))
        if self._sorts:
            order = np.lexsort((powers, -bits, powers <= 0))
            levels, bits = levels[order][: used.size], bits[order]
        for (key, curve), values in zip(self.curves.items(), (levels, bits), strict=True):
            if not self._sorts and curve.yData is not None:
                self.earlier[key].setData(curve.xData, curve.yData)
            curve.setData(np.arange(values.size + 1), values)
        margin = _LEAST_SPAN_DB / 2
        self._power.setYRange(min(levels.min(), -margin), max(levels.max(), margin))
        for plot in (self._power, self._bits):
            plot.setXRange(0, bits.size, padding=0.02)
