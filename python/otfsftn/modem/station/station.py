# SPDX-License-Identifier: GPL-3.0-or-later
"""Station: the two halves behind one interface."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._kernels import rules, transmitter
from ...maths.frame import FrameConfig, require_integer
from ..format import LEAD_IN, AirFormat
from ..plans import MAX_SENDER
from .listener import Listener
from .monitor import Monitor
from .peer import Peer
from .sender import Sender
from .talker import Burst, Talker
from .timing import Timing

DEFAULT_LEAD = 0.005
DUPLEX_MODES = ("fdd", "tdd")
_LONGEST_LEAD = 1.0
_MOST_SAMPLES = 1 << 28


class Station:
    """One end of a two-way link, with `auto` and retransmission both ways. It needs no flowgraph.

    address and peer differ, and are from 0 to 255. With duplex "fdd" each direction has a frequency
    of its own. With "tdd" the two take turns on one, and the lower address keeps the time.

    A driver calls transmit() and receive() in turn, with about a millisecond each. The two streams
    share one clock. Nothing is sent that depends on what was heard, or was given to send(), in the
    last `lead` seconds, since a radio must have its samples that early.

    lead_in is the symbols before each preamble, and backoff_db the RMS level below full scale, by
    default that of the air format.
    """

    #: The largest packet.
    MAX_PACKET_BYTES = 65535

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        address: int,
        peer: int,
        duplex: str = "fdd",
        lead: float = DEFAULT_LEAD,
        lead_in: int = LEAD_IN,
        backoff_db: float | None = None,
    ) -> None:
        self.air = air = AirFormat.of(frame)
        require_integer("the address", address, 0, MAX_SENDER)
        require_integer("the peer's address", peer, 0, MAX_SENDER)
        require_integer("the lead-in", lead_in, transmitter.min_lead_in, transmitter.max_lead_in)
        if address == peer:
            raise ValueError(f"a station and its peer need different addresses, not {peer} twice")
        if duplex not in DUPLEX_MODES:
            raise ValueError(f"the duplex is fdd or tdd, not {duplex!r}")
        if not (isinstance(lead, int | float) and 0 <= lead <= _LONGEST_LEAD):
            raise ValueError(f"the lead must be from 0 to {_LONGEST_LEAD:g} s, not {lead!r}")
        if not (backoff_db in (None, "auto") or isinstance(backoff_db, int | float)):
            raise ValueError(f"the back-off must be a number of dB, not {backoff_db!r}")
        if not rules.has_control[air.version]:
            raise ValueError(f"a station needs air format 3, not {air.version}")
        self.address, self.peer, self.duplex = address, peer, duplex
        role = None if duplex == "fdd" else "keeper" if address < peer else "follower"
        backoff = backoff_db if isinstance(backoff_db, int | float) else air.backoff_db
        self._timing = timing = Timing(air, lead, lead_in)
        self._peer = Peer(air, timing, bool(role))
        sender = Sender(air, timing, address, peer, lead_in, backoff)
        self._listener = Listener(air, timing, (address, peer), self._peer.run, bool(role))
        self._talker = Talker(timing, self._peer, self._listener, sender, role)
        self._monitor = Monitor(
            air, (address, peer), timing, self._peer, self._listener, self._talker
        )
        self._unsent: deque[Burst] = deque()

    def send(self, packet: bytes) -> bool:
        """Queues a packet, and returns False if there is no room. Any thread may call it."""
        packet = bytes(memoryview(packet))
        if not 0 < len(packet) <= self.MAX_PACKET_BYTES:
            raise ValueError(
                f"a packet has from 1 to {self.MAX_PACKET_BYTES} bytes, not {len(packet)}"
            )
        return self._talker.offer(packet)

    def transmit(self, n: int) -> NDArray[np.complex64]:
        """The next n samples, at a radio's level and with zeros for silence."""
        require_integer("the number of samples", n, 0, _MOST_SAMPLES)
        first, samples = self._talker.horizon, np.zeros(n, np.complex64)
        self._unsent += self._talker.bursts_until(first + n)
        while self._unsent:
            start, burst = self._unsent[0]
            part = burst[max(first - start, 0) : first + n - start]
            samples[max(start - first, 0) :][: part.size] = part
            if start + burst.size > first + n:
                break
            self._unsent.popleft()
        return samples

    def receive(self, samples: ArrayLike) -> list[bytes]:
        """The packets that the next received samples complete."""
        samples = np.asarray(samples)
        if samples.ndim != 1 or samples.dtype.kind not in "iufc":
            raise ValueError(
                f"the samples must be a row of numbers, not an array of shape {samples.shape} and "
                f"type {samples.dtype}"
            )
        packets = self._listener.receive(samples.astype(np.complex64, copy=False))
        self._monitor.update()
        return packets

    def status(self) -> dict[str, Any]:
        """The link's `state`, with `advice` if that is not "up", and its figures and counts."""
        return self._monitor.status()
