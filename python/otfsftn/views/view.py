# SPDX-License-Identifier: GPL-3.0-or-later
"""What the views share: a message port, a widget, and a timer that redraws it."""

from __future__ import annotations

from collections import deque
from typing import Any

import pmt
import pyqtgraph
from gnuradio import gr
from PyQt5 import QtCore

BLUE, RED = "#1f5fbf", "#c8372d"


def field(message: pmt.pmt_base, key: str) -> Any:
    """An entry of a PMT dictionary."""
    if not pmt.dict_has_key(message, pmt.intern(key)):
        raise ValueError(f"it has no {key}")
    return pmt.to_python(pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL))


class View(gr.basic_block):
    """A block with one message port and a `widget` to put into a window.

    The scheduler's thread only queues the latest `kept` messages, so a slow display neither holds
    up the receiver nor fills the memory.
    """

    def __init__(self, port: str, title: str, kept: int = 1, interval: float = 0.1) -> None:
        super().__init__(type(self).__name__, None, None)
        self._port, self._title = port, title
        self._messages: deque[pmt.pmt_base] = deque(maxlen=kept)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), self.take)
        self.widget = pyqtgraph.GraphicsLayoutWidget()
        self.widget.setBackground("w")
        self.widget.setMinimumSize(280, 220)
        self._timer = QtCore.QTimer(self.widget)
        self._timer.timeout.connect(self.redraw)
        self._timer.start(round(1000 * interval))

    def take(self, message: pmt.pmt_base) -> None:
        self._messages.append(message)

    def redraw(self) -> None:
        # PyQt aborts the program on an exception, which a wrong wire should not cause.
        try:
            self.draw([self._messages.popleft() for _ in range(len(self._messages))])
        except (TypeError, ValueError) as error:
            self.logger.warn(f"not a message from a receiver's port '{self._port}': {error}")

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        """Shows the messages that came since the last call, if any."""
        raise NotImplementedError

    def add_plot(self, row: int, left: str, bottom: str | None = None) -> Any:
        plot = self.widget.addPlot(row, 0, enableMenu=False)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        if row == 0:
            plot.setTitle(self._title, color="k", bold=True)
        for side, label in (("left", left), ("bottom", bottom)):
            axis = plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen("k")
            axis.setTextPen("k")
            axis.setLabel(label)
            axis.setStyle(showValues=label is not None, hideOverlappingLabels=False)
        plot.getAxis("left").setWidth(56)
        return plot
