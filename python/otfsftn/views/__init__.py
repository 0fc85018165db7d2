# SPDX-License-Identifier: GPL-3.0-or-later
"""Qt views of the chain's grids and messages, for what the stock sinks cannot show."""

# First, because pyqtgraph takes the Qt that is already loaded, and GNU Radio's sinks use Qt 5.
import PyQt5.QtCore  # noqa: F401

from .delay_doppler import delay_doppler_view
from .grid import grid_view
from .link_quality import link_view
from .modes import mode_view
from .station import station_view
from .symbols import symbol_view

__all__ = [
    "delay_doppler_view",
    "grid_view",
    "link_view",
    "mode_view",
    "station_view",
    "symbol_view",
]
