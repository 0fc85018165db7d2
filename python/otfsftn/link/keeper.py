# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a receiver and its file, so that a transmitter is told only of what is kept."""

from __future__ import annotations

import threading
import time
from collections import deque

from ..modem.feedback_socket import FeedbackPublisher
from .pdu_sink import pdu_sink
from .transfer import Reassembler

# Acknowledgements are cumulative, so the oldest may go.
_MOST_HELD = 64
# An acknowledgement begins with its mark, its version and its sender.
_MARK, _ADDRESS_BYTES = b"OA", 4


class Keeper:
    """Connect the receiver's ports `pdus` and `feedback` to `sink`, and call settle() regularly.

    An acknowledgement leaves once its bytes are written, and the last once the file has its name.
    From then on each settle() repeats it, since a poll for one that was lost may come too late.
    If the file cannot be kept, a refusal goes in their place. `due` is set when settle() has work.
    """

    def __init__(self, target: Reassembler, feedback_address: str | None) -> None:
        self.sink = pdu_sink(self._add, self._relay)
        self.due = threading.Event()
        #: Since when the transmitter is refused, by time.monotonic().
        self.refused_at: float | None = None
        self._target = target
        self._error: Exception | None = None
        self._is_settled = False
        self._held: deque[bytes] = deque(maxlen=_MOST_HELD)
        self._last_acknowledgements: dict[bytes, bytes] = {}
        self._lock = threading.Lock()
        self._socket = FeedbackPublisher(feedback_address) if feedback_address else None

    @property
    def error(self) -> Exception | None:
        """What kept the file from being written."""
        return self.sink.error or self._error

    def settle(self) -> None:
        """Writes the file out if it has become complete. That may wait for a pipe's reader."""
        with self._lock:
            if self._is_settled:
                self._held.extend(self._last_acknowledgements.values())
            if self._target.complete and not (self._is_settled or self.error):
                try:
                    self._target.deliver()
                except OSError as error:
                    self._error = error
                self._is_settled = True
            self._send()

    def close(self) -> None:
        with self._lock:
            if self._socket:
                self._socket.close()
            self._socket = None

    def _add(self, payload: bytes) -> None:
        with self._lock:
            if self._error:
                return
            was_complete = self._target.complete
            self._target.add(payload)
            if self._target.complete and not was_complete:
                self.due.set()

    def _relay(self, message: bytes) -> None:
        with self._lock:
            self._held.append(message)
            if message.startswith(_MARK):
                self._last_acknowledgements[message[:_ADDRESS_BYTES]] = message
            self._send()

    def _refusal(self) -> str | None:
        if error := self.error:
            return getattr(error, "strerror", None) or "it has failed"
        if self._is_settled and not self._target.whole:
            return "its checksum is wrong"
        return "it has received another" if self._target.turned_away else None

    def _send(self) -> None:
        if not self._socket:
            return
        if reason := self._refusal():
            self.refused_at = self.refused_at or time.monotonic()
            self._socket.refuse(reason)
        elif self._is_settled or not self._target.complete:
            while self._held:
                self._socket.send(self._held.popleft())
