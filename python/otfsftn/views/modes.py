# SPDX-License-Identifier: GPL-3.0-or-later
"""The power and the bits that the plan gives each mode."""

from __future__ import annotations

import numpy as np
import pmt

from .view import BLUE, RED, View, field


class mode_view(View):
    """Plots the plan from a receiver's port `plan`."""

    def __init__(self) -> None:
        super().__init__("plan", "Power and bits per mode")
        power, bits = (
            self.widget.add_plot(0, "Power"),
            self.widget.add_plot(1, "Bits", "Modes, sorted by bits and power"),
        )
        bits.setYRange(0, 8)
        bits.getAxis("left").setTicks([[(n, str(n)) for n in range(0, 9, 2)]])
        self.curves = {
            key: plot.plot(stepMode="center", pen=colour, fillLevel=0, brush=colour + "60")
            for key, plot, colour in (("powers", power, BLUE), ("bits", bits, RED))
        }

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        plan = {key: np.asarray(field(messages[-1], key), float) for key in self.curves}
        order = np.lexsort((plan["powers"], -plan["bits"]))
        for key, curve in self.curves.items():
            curve.setData(np.arange(len(order) + 1), plan[key][order])
