# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimated channel as a heat map over delay and Doppler."""

from __future__ import annotations

import numpy as np
import pmt
import pyqtgraph
from PyQt5.QtCore import QRectF

from ..blocks import paths_from_pmt
from ..maths import FrameConfig
from .view import FLOOR_DB, View, relative_db

_PIXELS = 128


def _bells(axis: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """A column for each centre, with this full width at half its height."""
    return np.asarray(0.5 ** (2 * np.subtract.outer(axis, centres) / width) ** 2)


class delay_doppler_view(View):
    """The paths from a receiver's port `channel`, each drawn one delay and one Doppler bin wide."""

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

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        if not messages:
            return
        paths = paths_from_pmt(messages[-1])
        in_delay = _bells(self.delays, paths.delays, self._delay_bin)
        in_doppler = _bells(self.dopplers, paths.dopplers, self._doppler_bin)
        power = (in_delay * np.abs(paths.gains) ** 2) @ in_doppler.T
        if power.max() > 0:
            self.image.setImage(relative_db(power), autoLevels=False)
