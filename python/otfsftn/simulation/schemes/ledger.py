# SPDX-License-Identifier: GPL-3.0-or-later
"""When each of the modem's frames went on the air, and what became of it."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ..._kernels import frame_report, frame_status
from .coded import wrong_bits

_SEQUENCE_PERIOD = 1 << 16


class Stretch(NamedTuple):
    """A length of the run. It ends once it has this many frames and this many samples."""

    frames: int = 0
    samples: float = 0


class Ledger:
    """The source of a run, with one PDU a frame. It ends when the counted stretch has been sent.

    The new frames of a burst share its airtime evenly, with any silence and retransmissions since
    the last such burst. So a stretch may begin and end within a burst, and no burst is cut short.
    """

    def __init__(self, rng: np.random.Generator, settling: Stretch, counted: Stretch) -> None:
        self._rng, self._settling, self._counted = rng, settling, counted
        self._edges: list[float] = [0]  # of the frames' shares of the airtime, in samples
        self._bits: list[int] = []
        self._undelivered: dict[int, bytes] = {}
        self._bit_errors: dict[int, int] = {}
        self._next_due = 0

    def offer(self, capacity: int) -> bytes | None:
        if self.counted().stop < len(self._edges):
            return None
        pdu = self._undelivered[len(self._bits)] = self._rng.bytes(capacity)
        self._bits.append(8 * capacity)
        return pdu

    def note_airtime(self, samples: int) -> None:
        """All that was offered has been sent by this sample."""
        new = len(self._bits) + 1 - len(self._edges)
        self._edges += np.linspace(self._edges[-1], samples, new + 1)[1:].tolist()

    def note_report(self, report: frame_report) -> None:
        newest = len(self._bits) - 1
        index = newest - (newest - report.header.sequence) % _SEQUENCE_PERIOD
        sent = self._undelivered.get(index)
        if report.status == frame_status.bad_payload and sent and len(sent) == len(report.payload):
            both = (np.frombuffer(data, np.uint8) for data in (sent, report.payload))
            self._bit_errors[index] = wrong_bits(*both)

    def note_delivery(self, pdu: bytes) -> None:
        """PDUs come in order, so one that matches none still due counts for nothing."""
        for index in range(self._next_due, len(self._bits)):
            if self._undelivered[index] == pdu:
                del self._undelivered[index]
                self._next_due = index + 1
                return

    def counted(self) -> range:
        """The frames that count. It reaches past those sent until all of them are."""
        first = self._end_of(0, self._settling)
        return range(first, self._end_of(first, self._counted))

    def span(self) -> tuple[float, float]:
        """The first and the last sample of the counted frames' airtime."""
        counted = self.counted()
        return self._edges[counted.start], self._edges[counted.stop]

    def bits(self) -> int:
        return sum(self._bits[index] for index in self.counted())

    def losses(self) -> list[tuple[int, int]]:
        """The bits and the bit errors of each counted frame that was not delivered. Where the
        receiver has no guess at a frame, half of its bits are wrong."""
        return [
            (self._bits[index], self._bit_errors.get(index, self._bits[index] // 2))
            for index in self.counted()
            if index in self._undelivered
        ]

    def _end_of(self, first: int, stretch: Stretch) -> int:
        start = self._edges[first] if first < len(self._edges) else math.inf
        return max(first + stretch.frames, bisect_left(self._edges, start + stretch.samples))
