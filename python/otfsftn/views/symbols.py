# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame's equalised symbols."""

from __future__ import annotations

import numpy as np
import pmt
from pyqtgraph import ScatterPlotItem, mkPen

from .view import BLUE, RED, View, field

_REACH = 2


class symbol_view(View):
    """The constellation from a receiver's port `symbols`, in red if the frame failed its check.

    The stock Constellation Sink takes the same messages, but shows the last frame for ever.
    """

    def __init__(self) -> None:
        super().__init__("symbols", "Equalised symbols")
        plot = self.widget.add_plot(0, "Quadrature", "In-phase")
        plot.setRange(xRange=(-_REACH, _REACH), yRange=(-_REACH, _REACH))
        plot.setAspectLocked()
        self.points = ScatterPlotItem(size=5, pen=mkPen(None))
        plot.addItem(self.points)

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        colour = BLUE if field(pmt.car(messages[-1]), "crc_ok") else RED
        symbols = np.array(pmt.c32vector_elements(pmt.cdr(messages[-1])), complex)
        symbols = symbols[np.isfinite(symbols)]
        self.points.setData(symbols.real, symbols.imag, brush=colour + "70")
