# SPDX-License-Identifier: GPL-3.0-or-later
"""The feedback that a station has yet to send, and how much of it fits a burst."""

from __future__ import annotations

from collections import deque

from ..._kernels import air_format
from .timing import Timing

# An acknowledgement of no more bytes asks for nothing, and the next one says all that it does.
_BARE_BYTES = 26
_MOST_ACKNOWLEDGEMENTS = 8
# The link layer puts no more blocks of several messages into one burst.
_SHARED_BLOCKS = 22


class Outbox:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._acknowledgements: deque[bytes] = deque(maxlen=_MOST_ACKNOWLEDGEMENTS)
        self._request = b""

    def __bool__(self) -> bool:
        return bool(self._acknowledgements or self._request)

    def add(self, acknowledgement: bytes, requests: list[bytes]) -> None:
        waiting = self._acknowledgements
        if acknowledgement:
            if waiting and len(waiting[-1]) <= _BARE_BYTES:
                waiting.pop()
            waiting.append(acknowledgement)
        self._request = requests[-1] if requests else self._request

    def clear(self) -> None:
        self._acknowledgements.clear()
        self._request = b""

    @property
    def asks_for_repairs(self) -> bool:
        return any(len(message) > _BARE_BYTES for message in self._acknowledgements)

    @property
    def messages(self) -> list[bytes]:
        return [*self._acknowledgements, *filter(None, [self._request])]

    def airtime(self, messages: list[bytes]) -> int:
        """Of a burst that holds only these, if one can."""
        blocks = min(air_format.control_blocks(messages), air_format.max_control_blocks)
        return self._timing.airtime(0, blocks)

    def take(self, first: list[bytes], room: int) -> list[bytes]:
        """Those that go first, and as much feedback as fits so many samples with them."""
        taken = list(first)
        if self.airtime(taken) > room:
            return []
        for message in self.messages:
            both = [*taken, message]
            if self.airtime(both) > room or (
                taken and air_format.control_blocks(both) > _SHARED_BLOCKS
            ):
                break
            taken = both
            if self._acknowledgements:
                self._acknowledgements.popleft()
            else:
                self._request = b""
        return taken
