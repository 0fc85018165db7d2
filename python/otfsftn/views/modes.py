# SPDX-License-Identifier: GPL-3.0-or-later
"""The power and the bits that the plan gives each mode."""

from __future__ import annotations

import numpy as np
import pmt

from .view import BLUE, RED, View, field

_LEAST_SPAN_DB = 6


class mode_view(View):
    """Plots the plan from a receiver's port `plan`.

    The power is in dB, because `evd` gives its weakest modes a hundred times that of the rest.
    0 dB is the median of the modes in use, and the others are left blank.
    """

    def __init__(self) -> None:
        super().__init__("plan", "Power and bits per mode")
        self._power, self._bits = (
            self.widget.add_plot(0, "Power (dB)"),
            self.widget.add_plot(1, "Bits", "Modes, sorted by bits and power"),
        )
        self._bits.setYRange(0, 8)
        self._bits.getAxis("left").setTicks([[(n, str(n)) for n in range(0, 9, 2)]])
        self.curves = {
            key: plot.plot(stepMode="center", pen=colour, fillLevel=0, brush=colour + "60")
            for key, plot, colour in (("powers", self._power, BLUE), ("bits", self._bits, RED))
        }

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        powers, bits = (np.asarray(field(messages[-1], key), float) for key in self.curves)
        order = np.lexsort((powers, -bits, powers <= 0))
        if not (used := powers[order][: np.count_nonzero(powers > 0)]).size:
            raise ValueError("no mode has power")
        levels = 10 * np.log10(used / np.median(used))
        self.curves["powers"].setData(np.arange(used.size + 1), levels)
        self.curves["bits"].setData(np.arange(order.size + 1), bits[order])
        margin = _LEAST_SPAN_DB / 2
        self._power.setYRange(min(levels.min(), -margin), max(levels.max(), margin))
        for plot in (self._power, self._bits):
            plot.setXRange(0, order.size, padding=0.02)
