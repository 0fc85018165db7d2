# SPDX-License-Identifier: GPL-3.0-or-later
"""What the views share: a widget with a timer that redraws it, and a message port."""

from __future__ import annotations

import html
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
import pyqtgraph
from gnuradio import gr
from PyQt5 import QtCore, QtWidgets

BLUE, RED = "#1f5fbf", "#c8372d"
FLOOR_DB = -30
_STALE_SECONDS = 2


def relative_db(power: np.ndarray) -> np.ndarray:
    """In dB from the largest value, and no lower than FLOOR_DB."""
    return np.asarray(10 * np.log10(np.maximum(power / (power.max() or 1), 10 ** (FLOOR_DB / 10))))


def has_field(message: pmt.pmt_base, key: str) -> bool:
    return bool(pmt.dict_has_key(message, pmt.intern(key)))


def field(message: pmt.pmt_base, key: str) -> Any:
    """An entry of a PMT dictionary."""
    if not has_field(message, key):
        raise ValueError(f"it has no {key}")
    return pmt.to_python(pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL))


class Canvas(pyqtgraph.GraphicsLayoutWidget):
    """A column of plots under one title. It calls redraw every interval seconds.

    A picture that has stopped changing looks healthy, so `notice` veils one that is out of date.
    """

    def __init__(
        self, title: str, redraw: Callable[[], None], interval: float = 0.1, awaited: str = "frames"
    ) -> None:
        super().__init__()
        self._title, self._awaited = title, awaited
        self.setBackground("w")
        self.setMinimumSize(280, 220)
        self.notice = QtWidgets.QLabel(f"No {awaited} yet", self)
        self.notice.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.set_veil(0.85)
        QtWidgets.QVBoxLayout(self).addWidget(self.notice)
        self.layout().setContentsMargins(0, 36, 0, 0)  # below the title
        self._heard_at: float | None = None
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(redraw)
        self._timer.start(round(1000 * interval))

    def set_veil(self, opacity: float) -> None:
        veil = f"rgba(255, 255, 255, {round(255 * opacity)})"
        self.notice.setStyleSheet(f"background: {veil}; color: {RED}; font: bold 14pt")

    def heard(self, anything: bool) -> None:
        """Tells whether something new came since the last call."""
        if anything:
            self._heard_at = time.monotonic()
        if self._heard_at is not None:
            age = time.monotonic() - self._heard_at
            self.notice.setText(f"No {self._awaited} for {age:.0f} s")
            self.notice.setVisible(age >= _STALE_SECONDS)

    def add_plot(self, row: int, left: str, bottom: str | None = None) -> Any:
        plot = self.addPlot(row, 0, enableMenu=False)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        if row == 0:
            plot.setTitle(html.escape(self._title), color="k", bold=True)
        for side, label in (("left", left), ("bottom", bottom)):
            axis = plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen("k")
            axis.setTextPen("k")
            axis.setLabel(label)
            axis.setStyle(showValues=label is not None)
            axis.style["hideOverlappingLabels"] = False  # setStyle() refuses it before 0.13
        plot.getAxis("left").setWidth(56)
        return plot

    def add_heat_map(
        self, image: Any, left: str, bottom: str, unit: str, levels: tuple[int, int], colours: str
    ) -> None:
        plot = self.add_plot(0, left, bottom)
        plot.addItem(image)
        plot.setRange(image.mapRectToParent(image.boundingRect()), padding=0)
        scale = pyqtgraph.ColorBarItem(
            values=levels, width=12, colorMap=pyqtgraph.colormap.get(colours), interactive=False
        )
        scale.setImageItem(image, insert_in=plot)
        scale.axis.setTextPen("k")
        scale.axis.setLabel(unit)


class View(gr.basic_block):
    """A block with one message port and a `widget` to put into a window.

    The scheduler's thread only queues the latest `kept` messages, so a slow display neither holds
    up the receiver nor fills the memory.
    """

    def __init__(
        self, port: str, title: str, kept: int = 1, interval: float = 0.1, awaited: str = "frames"
    ) -> None:
        super().__init__(type(self).__name__, None, None)
        self._port = port
        self._messages: deque[pmt.pmt_base] = deque(maxlen=kept)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), self.take)
        self.widget = Canvas(title, self.redraw, interval, awaited)

    def take(self, message: pmt.pmt_base) -> None:
        """The port's handler, which queues a message for the next redraw()."""
        self._messages.append(message)

    def redraw(self) -> None:
        """Draws the messages that wait. The widget's timer calls it."""
        messages = [self._messages.popleft() for _ in range(len(self._messages))]
        # PyQt aborts the program on an exception, which a wrong wire should not cause.
        try:
            self.draw(messages)
        except (TypeError, ValueError) as error:
            messages = []
            warning = f"not a message from the port '{self._port}': {error}"
            gr.logger(type(self).__name__).warn(warning)
        self.widget.heard(bool(messages))

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        """Shows the messages that came since the last call, if any."""
        raise NotImplementedError
