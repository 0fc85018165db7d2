# SPDX-License-Identifier: GPL-3.0-or-later
"""The packets that wait to be sent, in one queue that is bounded in time. Times count samples."""

from __future__ import annotations

import math
import threading
from collections import deque

from .timing import Timing

# In beats: CoDel's interval, which is 100 ms at the default frame, and the wait for which a rush
# of packets finds room.
_INTERVAL, _LONGEST_WAIT = 7, 5
# Packets of up to the first size, such as pings and TCP's acknowledgements, always have room for so
# many bytes.
_SMALL_BYTES, _SMALL_ROOM = 256, 4096
# Each refusal takes this share of its packet from the room. At 1 a refusal would cause the next.
_SHRINKING = 0.5
# However small they are.
_MOST_PACKETS = 1 << 14


def _is_small(packet: bytes) -> bool:
    return len(packet) <= _SMALL_BYTES


class PacketQueue:
    """CoDel (RFC 8289) drops a packet now and then while the queue stands, which makes TCP slow
    down. A source that does not slow down fills the queue and is refused instead. Refusals shrink
    the room to what keeps the bursts full, so that a flood delays a ping no more than TCP does.

    Any thread may offer packets, and one takes them.
    """

    def __init__(self, timing: Timing) -> None:
        self.counts = {"accepted": 0, "refused": 0, "late": 0}
        self.bytes = self._small = 0
        #: When a packet was last refused.
        self.refused_at = -math.inf
        self._timing, self._lock = timing, threading.Lock()
        self._waiting: deque[tuple[int, bytes]] = deque()  # with the time at which each may leave
        self._shrunk = 0.0
        self._above_until: float | None = None
        self._next_drop, self._drops, self._is_dropping = 0.0, 0, False

    def __len__(self) -> int:
        return len(self._waiting)

    def offer(self, packet: bytes, ready_at: int, needed: float, pace: float) -> bool:
        """The next bursts need so many bytes, and so many leave with each sample."""
        with self._lock:
            if not self._is_flooded(ready_at):
                self._shrunk = 0
            spare = pace * _LONGEST_WAIT * self._timing.beat
            room = max(needed, 0) + max(spare - self._shrunk, 0)
            has_room = self.bytes <= room or (_is_small(packet) and self._small < _SMALL_ROOM)
            if not has_room or len(self._waiting) == _MOST_PACKETS:
                self._shrunk += _SHRINKING * len(packet)
                self.refused_at = ready_at
                self.counts["refused"] += 1
                return False
            self._waiting.append((ready_at, packet))
            self.bytes += len(packet)
            self._small += len(packet) * _is_small(packet)
            self.counts["accepted"] += 1
            return True

    def _is_flooded(self, now: int) -> bool:
        return now - self.refused_at < _INTERVAL * self._timing.beat

    @property
    def ready_at(self) -> float:
        """When the oldest packet may leave."""
        with self._lock:
            return self._waiting[0][0] if self._waiting else math.inf

    def ready_bytes(self, now: int) -> int:
        with self._lock:
            ready = self.bytes
            for ready_at, packet in reversed(self._waiting):
                if ready_at <= now:
                    break
                ready -= len(packet)
            return ready

    def _pop(self) -> tuple[int, bytes]:
        ready_at, packet = self._waiting.popleft()
        self.bytes -= len(packet)
        self._small -= len(packet) * _is_small(packet)
        return ready_at, packet

    def expire(self, now: int) -> None:
        with self._lock:
            while self._waiting and now - self._waiting[0][0] > self._timing.lifetime:
                self._pop()
                self.counts["late"] += 1

    def trim(self, most_bytes: float) -> None:
        """Drops the oldest packets, which would be too late, but never the last."""
        with self._lock:
            while self.bytes > most_bytes and len(self._waiting) > 1:
                self._pop()
                self.counts["late"] += 1

    def take(self, now: int, target: int) -> bytes | None:
        """The next packet that may leave. A wait up to the target is not the sources' fault."""
        with self._lock:
            while self._waiting and self._waiting[0][0] <= now:
                ready_at, packet = self._pop()
                is_short = now - ready_at < target or not self._waiting
                if not self._is_drop_due(now, is_short or self._is_flooded(now)):
                    return packet
                self.counts["late"] += 1
            return None

    def _is_drop_due(self, now: int, is_short: bool) -> bool:
        interval = _INTERVAL * self._timing.beat
        if is_short:
            self._above_until, self._is_dropping = None, False
            return False
        if self._above_until is None:
            self._above_until = now + interval
        if now < (self._next_drop if self._is_dropping else self._above_until):
            return False
        if not self._is_dropping:
            # A queue that stands again soon needs about the pace of drops that ended the last.
            is_recent = now - self._next_drop < 16 * interval
            self._drops = max(self._drops - 2, 0) if is_recent else 0
        self._is_dropping, self._drops = True, self._drops + 1
        self._next_drop = now + interval / math.sqrt(self._drops)
        return True
