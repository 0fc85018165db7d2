# SPDX-License-Identifier: GPL-3.0-or-later
"""A stage of the user's own, as a Python function of one frame."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._blocks import owners
from ..modem.refusals import log

Tags = dict[str, pmt.pmt_base]

_LONGEST_FRAME = 1 << 26  # items, as for the other stages
# A search copies every tag in its range, so it looks only about a frame ahead.
_SEARCHED_ITEMS = 4096

# GNU Radio crashes on a Python block that Python has freed, so this keeps each one that a flowgraph
# may hold.
_connected: set[python_stage] = set()


class python_stage(gr.basic_block):
    """Calls change(items, tags) on each whole frame, and sends on the items that it returns.

    items is an array of the type source. The result is an array of the type target and of any
    length, or None to drop the frame. tags maps each of the frame's keys to its PMT. What it holds
    after the call goes on with the result, and `packet_len` is set anew.

    An exception is logged and kept for failure(), and ends the stream.
    """

    _result: NDArray

    def __init__(
        self,
        change: Callable[[NDArray, Tags], ArrayLike | None],
        source: DTypeLike = np.complex64,
        target: DTypeLike = np.complex64,
        name: str = "python_stage",
    ) -> None:
        super().__init__(name, [source], [target])
        if not callable(change):
            raise ValueError(f"change must be a function, not {type(change).__name__}")
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._change, self._target, self._failure = change, np.dtype(target), ""
        self._has_seen_items = self._has_seen_frame = False
        self._own_holds = owners(self.gateway)  # the pointers to it while no flowgraph has one
        self._drop_frames()
        for stage in list(_connected):
            if owners(stage.gateway) <= stage._own_holds:
                _connected.remove(stage)

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return self._failure

    def to_basic_block(self) -> Any:
        """For connect(). The stage then lasts as long as the flowgraph."""
        _connected.add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        """For the scheduler. A lock or a restart has emptied the buffers, and so cut any frame."""
        self._drop_frames()
        return True

    def stop(self) -> bool:
        """For the scheduler."""
        if self._has_seen_items and not (self._has_seen_frame or self._failure):
            log.warning("%s: the input had no packet_len tag, so no frame was found", self.name())
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """For the scheduler: a result that waits needs no input."""
        return [0 if self._result.size else 1] * ninputs

    def general_work(self, inputs: list[NDArray], outputs: list[NDArray]) -> int:
        """For the scheduler: gathers a frame, or writes what fits of the last result."""
        try:
            if not self._result.size and self._gather(inputs[0][:_SEARCHED_ITEMS]):
                self._process()
        except Exception as error:
            log.error("%s: %s", self.name(), traceback.format_exc())
            self._failure = f"{type(error).__name__}: {error}"
            return int(gr.WORK_DONE)
        count = min(self._result.size, outputs[0].size)
        outputs[0][:count], self._result = self._result[:count], self._result[count:]
        return int(count)

    def _drop_frames(self) -> None:
        self._pieces: list[NDArray] = []
        self._tags: Tags = {}
        self._missing = 0
        self._result = np.empty(0, self._target)

    def _begin_frame(self, length: pmt.pmt_base) -> None:
        if not (pmt.is_integer(length) and 0 < pmt.to_long(length) <= _LONGEST_FRAME):
            raise ValueError("a packet_len tag must hold a whole number from 1 to 2^26")
        if self._missing:
            log.warning("%s: a frame was shorter than its packet_len, and was dropped", self.name())
        self._drop_frames()
        self._missing, self._has_seen_frame = pmt.to_long(length), True

    def _gather(self, items: NDArray) -> bool:
        """Takes items up to the end of a frame or the start of the next. True once one is whole."""
        self._has_seen_items = True
        first = self.nitems_read(0)
        tags = [(tag.offset - first, tag) for tag in self.get_tags_in_window(0, 0, items.size)]
        starts = {place: tag.value for place, tag in tags if str(tag.key) == "packet_len"}
        if 0 in starts:
            self._begin_frame(starts.pop(0))
        count = min([items.size, self._missing or items.size, *starts])
        is_in_frame = self._missing > 0
        if is_in_frame:
            self._pieces.append(items[:count].copy())
            self._tags |= {str(tag.key): tag.value for place, tag in tags if place < count}
            self._missing -= count
        self.consume(0, count)
        return is_in_frame and not self._missing

    def _process(self) -> None:
        if (result := self._change(np.concatenate(self._pieces), self._tags)) is None:
            return
        result = np.asarray(result)
        if result.ndim != 1 or (result.dtype.kind == "c" and self._target.kind != "c"):
            raise ValueError(
                f"the stage must return a row of {self._target} items, not an array of the shape "
                f"{result.shape} and the type {result.dtype}"
            )
        self._tags["packet_len"] = pmt.from_long(result.size)
        for key, value in self._tags.items():
            if not isinstance(value, pmt.pmt_base):
                raise ValueError(f"the tag {key} must be a PMT, such as pmt.to_pmt() gives")
            if result.size:
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        self._result = result.astype(self._target)
