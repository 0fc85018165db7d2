# SPDX-License-Identifier: GPL-3.0-or-later
"""What a station shows of its link, and why that does not work."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

from ..counts import receiver_figures, sender_figures
from ..format import AirFormat
from .listener import Listener
from .messages import WHOLE
from .peer import Peer
from .talker import Talker
from .timing import Timing

# Rates and faults are those of the last second, or of so many beacons if they take longer. The
# counts are noted so often in that time.
_WINDOW_BEACONS, _MARKS = 5, 10
# Noise alone gives a false preamble now and then.
_LEAST_BAD_HEADERS = 3
# Noise alone does not change its power by this factor from one piece of so many samples to another.
_SIGNAL_RATIO, _LEAST_PIECE = 4, 1024
# A radio's own delays may bring a station's leak so late.
_ECHO_SECONDS = 1e-3

_ADVICE = {
    "silent": "I hear nothing: check that the peer runs and sends on this frequency, its gain and "
    "this end's, the antenna ports, and that both have the same -M and --spacing",
    "unheard": "I hear my peer, who does not hear me: check that it receives on the frequency that "
    "I send on, and raise my transmit gain or its receive gain",
    "joining": "I hear my peer, and we are joining",
    "other_duplex": "my peer takes turns and I do not, or the reverse: give --receive-frequency "
    "to both ends or to neither",
    "late_bursts": "my bursts reach the radio too late: raise --lead, or free the processor",
    "behind": "my processor is behind the radio, so my peer must pause: lower --spacing at both "
    "ends, or free the processor",
    "peer_behind": "my peer's processor is behind, so I pause between bursts",
}


class _Mark(NamedTuple):
    """The counts at one position."""

    position: int
    sent_bytes: int
    delivered_bytes: int
    airtime: int
    bad_headers: int
    other_versions: int
    late_bursts: int
    shed_samples: int


class Monitor:
    """The thread that receives updates it, and any may read it."""

    def __init__(
        self,
        air: AirFormat,
        addresses: tuple[int, int],
        timing: Timing,
        peer: Peer,
        listener: Listener,
        talker: Talker,
    ) -> None:
        #: A driver in real time counts these: the times that it was late with its samples, and the
        #: samples that it received while it was behind.
        self.late_bursts = self.shed_samples = 0
        self._air, self._addresses, self._timing = air, addresses, timing
        self._peer, self._listener, self._talker = peer, listener, talker
        self._marks = deque([self._mark()], maxlen=_MARKS)
        self._level = (0, 0.0, 0)  # the samples, their energy and the position, as last seen
        self._quietest, self._loud_at = math.inf, -math.inf

    def _mark(self) -> _Mark:
        counts = self._listener.kernel.decoder.counts()
        return _Mark(
            self._listener.position,
            self._talker.sent_bytes,
            self._listener.counts["delivered_bytes"],
            self._talker.airtime,
            counts.bad_headers,
            counts.other_versions,
            self.late_bursts,
            self.shed_samples,
        )

    def update(self) -> None:
        now = self._listener.position
        window = max(self._timing.rate, _WINDOW_BEACONS * self._timing.beacon)
        if now - self._marks[-1].position >= window / _MARKS:
            self._marks.append(self._mark())
            self._quietest *= 1.1  # so that a change of the gain is forgotten
        if self._peer.is_heard(now):
            self._quietest, self._loud_at = math.inf, -math.inf
        else:
            self._watch_level(now)

    def _watch_level(self, now: int) -> None:
        seen, (samples, energy, then) = self._listener.kernel.statistics(), self._level
        if seen.samples - samples < _LEAST_PIECE:
            return
        self._level = seen.samples, seen.energy, now
        if then > self._listener.echo_until + _ECHO_SECONDS * self._timing.rate:
            power = (seen.energy - energy) / (seen.samples - samples)
            self._loud_at = now if power > _SIGNAL_RATIO * self._quietest > 0 else self._loud_at
            self._quietest = min(self._quietest, power)

    def _state(self, recent: _Mark) -> tuple[str, str]:
        peer, now = self._peer, self._listener.position
        if not peer.is_heard(now):
            return self._why_not_heard(now, recent)
        if peer.has_other_frame and peer.status:
            frame, (m, n, guard) = self._air.frame, peer.status[-3:]
            return "other_frame", (
                f"my peer has another frame: -M {m + 1} -N {n + 1} --guard {guard}, where I have "
                f"-M {frame.M} -N {frame.N} --guard {self._air.guard}"
            )
        if peer.takes_frames:
            return "up", ""
        is_unheard = peer.status and not peer.hears
        state = "other_duplex" if peer.has_other_duplex else "unheard" if is_unheard else "joining"
        return state, _ADVICE[state]

    def _why_not_heard(self, now: int, recent: _Mark) -> tuple[str, str]:
        others, (address, peer) = self._listener.kernel.others(), self._addresses
        is_recent = others.bursts and now - others.position < self._timing.silence
        if is_recent and (others.sender, others.destination) == (address, peer):
            return "silent", (
                f"I hear nothing but station {address} calling {peer}, which is my own echo unless "
                "the other end has my --address and --peer: swap them there"
            )
        if is_recent:
            called = "all" if others.destination is None else others.destination
            return "other_address", (
                f"I hear station {others.sender} calling {called}, but I am {address} and my peer "
                f"is {peer}: check --address and --peer at both ends"
            )
        if recent.other_versions:
            return "other_frame", "I hear bursts of a later air format: update this end"
        if (
            recent.bad_headers >= _LEAST_BAD_HEADERS
            and recent.position <= now - self._peer.heard_at
        ):
            return "other_frame", (
                "I hear preambles, but no header: the peer has another frame (-M, --guard), or its "
                "signal is too weak"
            )
        if now - self._loud_at < self._timing.silence:
            return "other_frame", (
                "I hear a signal, but no preamble: the peer has another frame (-M, --spacing, "
                "--sps), is far off in frequency, or the signal is not my peer's"
            )
        return "silent", _ADVICE["silent"]

    def status(self) -> dict[str, Any]:
        recent = _Mark(*(a - b for a, b in zip(self._mark(), self._marks[0], strict=True)))
        state, advice = self._state(recent)
        rate, talker, told = self._timing.rate, self._talker, self._peer.status
        seconds = max(recent.position, 1) / rate
        is_heard = self._peer.is_heard(self._listener.position)
        faults = {
            "late_bursts": recent.late_bursts,
            "behind": recent.shed_samples or self._peer.duty < 1,
            "peer_behind": is_heard and told and told.duty < WHOLE,
        }
        kernel = self._listener.kernel
        return {
            "state": state,
            "advice": advice,
            "faults": {name: _ADVICE[name] for name, is_found in faults.items() if is_found},
            "seconds": self._listener.position / rate,
            "receive_snr_db": self._peer.snr_db if is_heard else math.nan,
            "send_snr_db": told.snr_db if is_heard and told and self._peer.hears else math.nan,
            "receive_bits_per_s": 8 * recent.delivered_bytes / seconds,
            "send_bits_per_s": 8 * recent.sent_bytes / seconds,
            "airtime": min(recent.airtime / rate / seconds, 1.0),
            "queue_packets": len(talker.queue),
            "queue_seconds": max(talker.horizon - talker.queue.ready_at, 0) / rate,
            "lead": self._timing.lead / rate,
            "packets": {
                **talker.queue.counts,
                "unconfirmed": talker.sender.unconfirmed,
                "delivered": self._listener.counts["delivered"],
            },
            "late_bursts": self.late_bursts,
            "peer_restarts": self._peer.restarts,
            "foreign_bursts": kernel.others().bursts,
            "corrupt_messages": self._listener.counts["corrupt_messages"],
            "sender": sender_figures(talker.sender.kernel)
            | {"feedback": dict(talker.sender.follower.counts)},
            "receiver": receiver_figures(self._air, kernel.statistics(), kernel.decoder.counts()),
        }
