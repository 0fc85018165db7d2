# SPDX-License-Identifier: GPL-3.0-or-later
"""Zeros for radios that know no bursts, and send only whole buffers."""

from __future__ import annotations

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import NDArray

# A HackRF's, which is the largest. Those of a Pluto and a bladeRF divide it.
_BUFFER_SAMPLES = 1 << 17
# When the stream closes, a HackRF drops the 15 buffers of its driver and the 4 of its library.
_QUEUED_BUFFERS = 15 + 4
_SLOWEST_HACKRF = 1e6  # samples a second
_LENGTH_KEY = pmt.intern("packet_len")


def closing_zeros(sample_rate: float) -> int:
    """Enough to push a stream's end out of a HackRF, or out of any radio that holds a second.

    Below a HackRF's rates they last only as long as at its slowest, but fill one buffer.
    """
    buffers = (_QUEUED_BUFFERS + 1) * min(sample_rate / _SLOWEST_HACKRF, 1)
    return round(max(max(buffers, 1) * _BUFFER_SAMPLES, sample_rate))


class zero_padding(gr.basic_block):
    """Passes bursts on. Connect them through `inlet`.

    Where none follows at once, it fills the radio's buffer. The end of the last burst would
    otherwise wait there, and leave after a gap. closing_zeros() follow the end of the stream.
    Without between_bursts it adds only those, for a stream that has zeros of its own.
    """

    def __init__(self, sample_rate: float, between_bursts: bool = True) -> None:
        super().__init__(name="zero_padding", in_sig=[np.complex64], out_sig=[np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # Long calls spread the cost of entering Python.
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)
        # Python cannot ask whether an input has ended, only whether another block has.
        self.inlet = blocks.copy(gr.sizeof_gr_complex)
        self.inlet.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self._closing, self._between_bursts = closing_zeros(sample_rate), between_bursts
        self.start()

    def start(self) -> bool:
        """The radio's stream is opened anew with each start, and so with an empty buffer."""
        self._closing_left, self._ended = self._closing, False
        self._burst_end: int | None = None
        self._written = 0
        return True

    def _padding_due(self) -> int:
        is_between_bursts = self._between_bursts and self.nitems_read(0) == self._burst_end
        return -self._written % _BUFFER_SAMPLES if is_between_bursts else 0

    def forecast(self, _: int, __: int) -> list[int]:
        inlet = self.inlet.detail()
        self._ended = inlet.done() and inlet.nitems_written(0) == self.nitems_read(0)
        return [int(not (self._ended or self._padding_due()))]

    def general_work(self, inputs: list[NDArray], outputs: list[NDArray]) -> int:
        samples, out = inputs[0], outputs[0]
        if count := min(len(samples), len(out)):
            out[:count] = samples[:count]
            for tag in self.get_tags_in_window(0, 0, count, _LENGTH_KEY):
                if pmt.is_integer(tag.value):
                    self._burst_end = tag.offset + pmt.to_long(tag.value)
            self.consume_each(count)
        else:
            count = min(self._closing_left if self._ended else self._padding_due(), len(out))
            out[:count] = 0
            if self._ended:
                self._closing_left -= count
                return count or int(gr.WORK_DONE)
        self._written += count
        return count
