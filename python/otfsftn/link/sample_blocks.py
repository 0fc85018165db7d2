# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a stream of samples and Python. Keep a reference to these blocks.

An exception would stop a block's thread and hang the flowgraph. It is kept in `error` instead, and
ends the stream.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

_DONE = -1
_TIME = pmt.intern("rx_time")
# Long calls spread the cost of entering Python.
_BUFFER_SAMPLES = 1 << 17


class chunk_source(gr.sync_block):
    """gaps says before which sample a radio at this rate lost how many. The stream then has the
    rx_time tags that the radio gave it."""

    def __init__(
        self,
        chunks: Iterator[NDArray[np.complex64]],
        gaps: Sequence[tuple[int, int]] = (),
        rate: float = 1,
    ) -> None:
        super().__init__(name="chunk_source", in_sig=None, out_sig=[np.complex64])
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self.error: Exception | None = None
        self._chunks = chunks
        self._left = np.empty(0, np.complex64)
        self._gaps, self._lost, self._rate = deque([(0, 0), *gaps] if gaps else []), 0, rate

    def work(self, _: list[NDArray], outputs: list[NDArray]) -> int:
        try:
            while not self._left.size:
                self._left = next(self._chunks)
        except StopIteration:
            return _DONE
        except Exception as error:
            self.error = error
            return _DONE
        count = min(self._left.size, outputs[0].size)
        outputs[0][:count], self._left = self._left[:count], self._left[count:]
        while self._gaps and self._gaps[0][0] < self.nitems_written(0) + count:
            sample, lost = self._gaps.popleft()
            self._lost += lost
            seconds, rest = divmod(sample + self._lost, self._rate)
            time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(rest / self._rate))
            self.add_item_tag(0, sample, _TIME, time)
        return int(count)


class chunk_sink(gr.sync_block):
    """note_time is given each rx_time, as whole seconds and a fraction, before its sample is
    written. It ends the stream after `most` samples."""

    def __init__(
        self,
        write: Callable[[NDArray[np.complex64]], object],
        note_time: Callable[[int, float], object] | None = None,
        most: int = 2**63,
    ) -> None:
        super().__init__(name="chunk_sink", in_sig=[np.complex64], out_sig=None)
        self.error: Exception | None = None
        self._write, self._note_time, self.room = write, note_time, most

    def work(self, inputs: list[NDArray], _: list[NDArray]) -> int:
        try:
            count = self._up_to_next_time(min(len(inputs[0]), self.room))
            self._write(inputs[0][:count])
        except Exception as error:
            self.error = error
            return _DONE
        self.room -= count
        return count if self.room else _DONE

    def _up_to_next_time(self, count: int) -> int:
        for tag in self.get_tags_in_window(0, 0, count, _TIME) if self._note_time else ():
            if later := tag.offset - self.nitems_read(0):
                count = min(count, later)
            elif self._note_time:
                self._note_time(*pmt.to_python(tag.value))
        return count
