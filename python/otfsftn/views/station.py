# SPDX-License-Identifier: GPL-3.0-or-later
"""A station's state, and its rates over time."""

from __future__ import annotations

import html
from collections import deque

import numpy as np
import pmt
from pyqtgraph import mkPen

from ..modem.station.words import STATES, figures_of, mishaps_of
from .view import BLUE, RED, View

_INTERVAL = 0.25
_SECONDS, _POINTS = 30, 121  # a station tells its status four times a second
_GREEN, _ORANGE = "#1a7f37", "#b45f06"


class station_view(View):
    """Shows what a station's port `status` reports.

    `history` has the seconds of signal, and the Mbit/s in and out, of each status that is plotted.
    `state` has the link's state as text, and `readout` the latest SNRs, rates, queue and drops.
    While the link is not up, the station's advice is the widget's tool tip.
    """

    def __init__(self, title: str = "Station") -> None:
        super().__init__("status", title, _POINTS, _INTERVAL, "status")
        self.history: deque[tuple[float, float, float]] = deque(maxlen=_POINTS)
        self._plot = self.widget.add_plot(0, "Mbit/s", "Time of the signal (s)")
        self._plot.setXRange(-_SECONDS, 0, padding=0.02)
        self._curves = [self._plot.plot(pen=mkPen(colour)) for colour in (BLUE, _ORANGE)]
        self.state = self.widget.addLabel(" ", 1, 0, bold=True)
        self.readout = self.widget.addLabel("<br><br>", 2, 0, color="k")

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        statuses = [pmt.to_python(message) for message in messages]
        latest = statuses[-1]
        try:
            points = [
                (float(s["seconds"]), s["receive_bits_per_s"] / 1e6, s["send_bits_per_s"] / 1e6)
                for s in statuses
            ]
            (inward, outward, queue), mishaps = figures_of(latest), mishaps_of(latest)
            state, advice = STATES[latest["state"]], latest["advice"]
        except (KeyError, IndexError) as error:
            raise ValueError(f"it has no {error}") from None
        self.history += points
        seconds, *rates = np.array(self.history).T
        for curve, values in zip(self._curves, rates, strict=True):
            curve.setData(seconds - seconds[-1], values)
        self._plot.setYRange(0, max(1.1 * np.max(rates), 1e-3))
        self.state.setText(state, color=RED if advice else _GREEN)
        # The colours are the curves' legend.
        ways = f"<font color={BLUE}>{inward}</font>", f"<font color={_ORANGE}>{outward}</font>"
        self.readout.setText("<br>".join((*ways, ", ".join((queue, *mishaps)))))
        self.widget.setToolTip(advice and f"<p>{html.escape(advice)}</p>")
