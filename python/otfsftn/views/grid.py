# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's M × N delay-Doppler grid as a heat map."""

from __future__ import annotations

import numpy as np
import pmt
import pyqtgraph
from gnuradio import blocks, gr
from PyQt5.QtCore import QRectF

from ..blocks.tags import frame_config
from ..maths import FrameConfig
from ..modem import AirFormat
from .view import FLOOR_DB, Canvas, relative_db

# How each part is taken from a grid, and its scale's unit, range and colours.
_PARTS = {
    "magnitude": (lambda grid: relative_db(np.abs(grid) ** 2), "dB", (FLOOR_DB, 0), "viridis"),
    "real": (lambda grid: grid.real / (np.abs(grid).max() or 1), "Real part", (-1, 1), "CET-D1"),
    "phase": (lambda grid: np.angle(grid, deg=True), "Degrees", (-180, 180), "CET-C2"),
}


class grid_view(gr.hier_block2):
    """The latest frame from the second output of an isfft_precoder (X_p) or an evd_equalizer (Y).

    A frame has M*N items and a packet_len tag. Item m + M n is delay bin m of Doppler bin n. The
    part that is shown is `magnitude`, `real` or `phase`.

    Stock C++ blocks take the stream, and the display polls them. A work() in Python would wait for
    the interpreter's lock while the window is painted, and hold up the chain.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        title: str = "Delay-Doppler grid",
        part: str = "magnitude",
    ) -> None:
        if part not in _PARTS:
            raise ValueError(f"the part is one of {', '.join(_PARTS)}, not {part!r}")
        frame, item = frame_config(frame), gr.sizeof_gr_complex
        super().__init__("grid_view", gr.io_signature(1, 1, item), gr.io_signature(0, 0, 0))
        self._frame, self._warned, self._drawn = frame, False, 0
        self._latest = blocks.probe_signal_vc(frame.symbols)
        self._tags = blocks.tag_debug(item, "grid_view")
        self._tags.set_display(False)
        # It keeps the tags of its last call, which must so span a whole frame.
        self._tags.set_output_multiple(frame.symbols)
        self.connect(self, blocks.stream_to_vector(item, frame.symbols), self._latest)
        self.connect(self, self._tags)

        self._part, unit, levels, colours = _PARTS[part]
        self.widget = Canvas(title, self.redraw)
        self.image = pyqtgraph.ImageItem(self._part(np.zeros((frame.M, frame.N))))
        self.image.setRect(QRectF(-0.5, -0.5, frame.M, frame.N))
        self.widget.add_heat_map(self.image, "Doppler bin", "Delay bin", unit, levels, colours)

    def redraw(self) -> None:
        """Draws the latest grid. The widget's timer calls it."""
        before, self._drawn = self._drawn, self._tags.nitems_read(0)
        self.widget.heard(self._drawn != before and self._draw())

    def _draw(self) -> bool:
        grid = np.reshape(self._latest.level(), (self._frame.N, self._frame.M)).T
        if not (fault := self._fault(grid)):
            self.image.setImage(self._part(grid), autoLevels=False)
        elif not self._warned:
            self._warned = True
            gr.logger("grid_view").warn(
                f"{fault}: connect the second output of an isfft_precoder or an evd_equalizer, "
                "and give this view the same frame"
            )
        return not fault

    def _fault(self, grid: np.ndarray) -> str | None:
        tags, (M, N) = self._tags.current_tags(), grid.shape
        starts = [tag for tag in tags if str(tag.key) == "packet_len"]
        if not starts:
            return f"the input has no packet_len tag in {M * N} items"
        for tag in starts:
            if not pmt.equal(tag.value, pmt.from_long(M * N)):
                return f"a frame has {tag.value} items, not {M} x {N}"
            if tag.offset % (M * N):
                return "the input has items outside its frames"
        for tag in tags:
            if str(tag.key) == "plan" and (rows := _planned_rows(tag.value)) not in (None, M):
                return f"the grid has {rows} delay bins, not {M}"
        return None if np.isfinite(grid).all() else "the grid has values that are not finite"


def _planned_rows(value: pmt.pmt_base) -> int | None:
    """M, if a plan tag has it. A user's own tag of that name may hold anything."""
    try:
        for key in ("frame", "M"):
            value = pmt.dict_ref(value, pmt.intern(key), pmt.PMT_NIL)
        return int(pmt.to_long(value))
    except (TypeError, ValueError):
        return None
