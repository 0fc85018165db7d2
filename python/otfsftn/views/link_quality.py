# SPDX-License-Identifier: GPL-3.0-or-later
"""Goodput and frame errors over time, and the link's figures as numbers."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
import pmt
from pyqtgraph import mkPen

from ..maths import FrameConfig
from .view import BLUE, RED, View, field, has_field

_INTERVAL = 0.5  # seconds a point
_POINTS = 60
_KEPT_FRAMES = 256  # a sample of each interval, so that a fast link costs no more to draw
_SEQUENCE_PERIOD = 1 << 16
_GREY = "#80808040"


def _mean_db(reports: list[pmt.pmt_base], key: str) -> str:
    """The mean power of an entry in dB, over the reports in which it is a number."""
    values = [field(report, key) for report in reports if has_field(report, key)]
    powers = [10 ** (value / 10) for value in values if math.isfinite(value)]
    return f"{10 * math.log10(np.mean(powers)):.1f} dB" if powers else "none"


class link_view(View):
    """Plots what a receiver's port `frames` reports.

    A gap in the sequence numbers counts as lost frames. Goodput is per second of the received
    signal, so a simulation that is slowed down shows the true figure. Times in which nothing was
    heard are grey, and count as no loss until a later frame's number shows one: the receiver cannot
    tell a dead link from a transmitter that pauses. `readout` has the latest figures as text.

    The goodput's axis reaches at least full_scale, in Mbit/s, so that two views can share a scale.
    """

    def __init__(
        self, frame: FrameConfig, title: str = "Goodput and frame errors", full_scale: float = 0
    ) -> None:
        if not 0 <= full_scale < math.inf:
            raise ValueError(f"the full scale must be zero or more Mbit/s, not {full_scale}")
        super().__init__("frames", title, _KEPT_FRAMES, _INTERVAL)
        self._full_scale = full_scale
        self._sample_rate, self._bandwidth = frame.sample_rate, frame.bandwidth
        self._last_burst: list[pmt.pmt_base] = []
        self.history: deque[tuple[float, float]] = deque(maxlen=_POINTS)
        goodput, errors = (
            self.widget.add_plot(0, "Mbit/s"),
            self.widget.add_plot(1, "Lost (%)", "Time (s)"),
        )
        errors.setYRange(0, 100)
        errors.getAxis("left").setTicks([[(n, str(n)) for n in (0, 50, 100)]])
        self._curves = []
        for plot, colour in ((goodput, BLUE), (errors, RED)):
            plot.setXRange(-_INTERVAL * (_POINTS - 1), 0, padding=0.02)
            self._curves.append(plot.plot(pen=colour, connect="finite"))
        self._goodput_plot = goodput
        self.silence = goodput.plot(stepMode="center", pen=mkPen(None), fillLevel=0, brush=_GREY)
        self.readout = self.widget.addLabel("<br>", 2, 0, color="k")
        self._silent: deque[bool] = deque(maxlen=_POINTS)
        self.widget.set_veil(0)  # the history stays true

    def _measure(self, reports: list[pmt.pmt_base]) -> tuple[float, float]:
        """Mbit/s and the percentage lost, from the end of the first report to the last."""
        numbers = np.array([field(report, "sequence") for report in reports])
        if len(reports) < 2:
            return 0.0, math.nan
        steps = np.diff(numbers) % _SEQUENCE_PERIOD
        restarted = (numbers[1:] == 0) | (steps == 0) | (steps > _SEQUENCE_PERIOD // 2)
        sent = np.where(restarted, 1, steps).sum()
        sizes = [field(report, "bytes") for report in reports[1:] if field(report, "crc_ok")]
        samples = field(reports[-1], "sample") - field(reports[0], "sample")
        return 8e-6 * sum(sizes) * self._sample_rate / max(samples, 1), 100 - 100 * len(
            sizes
        ) / sent

    def _show_figures(self, reports: list[pmt.pmt_base], goodput: float, lost: float) -> None:
        quality = f"SNR {_mean_db(reports, 'snr_db')}, EVM {_mean_db(reports, 'evm_db')}"
        rate = f"{goodput:.2f} Mbit/s, {1e6 * goodput / self._bandwidth:.2f} bit/s/Hz"
        self.readout.setText(
            f"{quality}<br>{'' if math.isnan(lost) else f'{rate}, {lost:.0f}% lost'}"
        )

    def draw(self, messages: list[pmt.pmt_base]) -> None:
        reports = [*self._last_burst, *messages] if len(messages) < _KEPT_FRAMES else messages
        # A burst's frames all have its time, so a point ends with the first frame of a burst.
        starts = [field(report, "sample") for report in reports]
        cut = starts.index(starts[-1]) if starts else 0
        goodput, lost = self._measure(reports[: cut + 1])
        if messages and self._last_burst and not cut:
            goodput, lost = self.history[-1]  # the same burst is still being decoded
        if messages:
            self._show_figures(messages, goodput, lost)
        self.history.append((goodput, lost))
        self._last_burst = reports[cut:][:_KEPT_FRAMES]
        self._silent.append(not messages)
        values = np.array(self.history).T
        times = _INTERVAL * np.arange(1 - len(self.history), 1)
        for curve, series in zip(self._curves, values, strict=True):
            if np.isfinite(series).any():
                curve.setData(times, series)
            else:
                curve.clear()
        self.silence.setData(np.append(times[0] - _INTERVAL, times), 100.0 * np.array(self._silent))
        self._goodput_plot.setYRange(0, max(1.1 * values[0].max(), self._full_scale, 1e-3))
