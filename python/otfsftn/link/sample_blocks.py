# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a stream of samples and Python. Keep a reference to these blocks.

An exception would stop a block's thread and hang the flowgraph. It is kept in `error` instead, and
ends the stream.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

_DONE = -1
# Long calls spread the cost of entering Python.
_BUFFER_SAMPLES = 1 << 17


class chunk_source(gr.sync_block):
    def __init__(self, chunks: Iterator[NDArray[np.complex64]]) -> None:
        super().__init__(name="chunk_source", in_sig=None, out_sig=[np.complex64])
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self.error: Exception | None = None
        self._chunks = chunks
        self._left = np.empty(0, np.complex64)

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
        return int(count)


class chunk_sink(gr.sync_block):
    def __init__(self, write: Callable[[NDArray[np.complex64]], object]) -> None:
        super().__init__(name="chunk_sink", in_sig=[np.complex64], out_sig=None)
        self.error: Exception | None = None
        self._write = write

    def work(self, inputs: list[NDArray], _: list[NDArray]) -> int:
        try:
            self._write(inputs[0])
        except Exception as error:
            self.error = error
            return _DONE
        return len(inputs[0])
