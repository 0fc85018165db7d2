# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimated channel as a heat map over delay and Doppler."""

from __future__ import annotations

import numpy as np
import pmt
import pyqtgraph
from PyQt5.QtCore import QRectF

from ..blocks import paths_from_pmt
from ..maths import FrameConfig, Paths
from .view import FLOOR_DB, RED, View, field, has_field, relative_db

_PIXELS = 128
# In seconds: about as old as a model is at the end of its use, if feedback takes 10 ms.
_SHOWN_AGE = 25e-3


def _bells(axis: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """A column for each centre, with this full width at half its height."""
    return np.asarray(0.5 ** (2 * np.subtract.outer(axis, centres) / width) ** 2)


def _prediction_text(message: pmt.pmt_base) -> str:
    """Of the ages at which earlier paths were tried, it takes the nearest to _SHOWN_AGE."""
    ages, errors_db = (field(message, f"prediction_{key}") for key in ("ages", "errors_db"))
    if not len(ages):
        return "prediction not yet tried"
    age, error_db = min(zip(ages, errors_db, strict=True), key=lambda t: abs(t[0] - _SHOWN_AGE))
    return f"error {error_db:.0f} dB at {1e3 * age:.0f} ms ahead"


class delay_doppler_view(View):
    """The paths from a receiver's port `channel`, each drawn one delay and one Doppler bin wide.

    While the receiver tracks them, `marks` has a ring on each, and `readout` says which share of
    the channel's power they missed when they were carried forward.
    """

    def __init__(
        self, frame: FrameConfig, max_delay: float = 3e-6, max_doppler: float = 15e3
    ) -> None:
        if not (0 < max_delay < np.inf and 0 < max_doppler < np.inf):
            raise ValueError("max_delay and max_doppler must be positive and finite")
        super().__init__("channel", "Estimated channel")
        self._delay_bin, self._doppler_bin = 1 / frame.symbol_rate, frame.spacing / frame.N
        earliest = -max_delay / 6  # room for the whole of the first path
        self.delays = np.linspace(earliest, max_delay, _PIXELS)
        self.dopplers = np.linspace(-max_doppler, max_doppler, _PIXELS)

        self.image = pyqtgraph.ImageItem(np.full((_PIXELS, _PIXELS), float(FLOOR_DB)))
        self.image.setRect(
            QRectF(
                earliest * 1e6, -max_doppler / 1e3, (max_delay - earliest) * 1e6, max_doppler / 500
            )
        )
        self.widget.add_heat_map(
            self.image, "Doppler (kHz)", "Delay (µs)", "dB", (FLOOR_DB, 0), "viridis"
        )
        self.marks = pyqtgraph.ScatterPlotItem(
            size=9, pen=pyqtgraph.mkPen(RED, width=2), brush=None
        )
        self.image.getViewBox().addItem(self.marks)
        self.readout = self.widget.addLabel("", 1, 0, color="k")

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        paths = paths_from_pmt(messages[-1])
        in_delay = _bells(self.delays, paths.delays, self._delay_bin)
        in_doppler = _bells(self.dopplers, paths.dopplers, self._doppler_bin)
        power = (in_delay * np.abs(paths.gains) ** 2) @ in_doppler.T
        if power.max() > 0:
            self.image.setImage(relative_db(power), autoLevels=False)
        self._show_tracking(messages[-1], paths)

    def _show_tracking(self, message: pmt.pmt_base, paths: Paths) -> None:
        self.marks.clear()
        if not has_field(message, "tracked"):
            self.readout.setText("")  # true paths, which nobody has to track
        elif not field(message, "tracked"):
            self.readout.setText("Not tracked")
        else:
            # These are the model's paths, but about their mean Doppler as the heat map is.
            self.marks.setData(1e6 * paths.delays, paths.dopplers / 1e3)
            count = f"{paths.gains.size} path{'s' * (paths.gains.size != 1)}"
            self.readout.setText(f"{count} tracked, {_prediction_text(message)}")
