# SPDX-License-Identifier: GPL-3.0-or-later
"""A station's sending half: what goes on the air, and when. All times count samples."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .demand import DemandMeter
from .listener import Listener, News
from .messages import LEAST_DUTY, WHOLE, Status, pack
from .outbox import Outbox
from .peer import Peer
from .queue import PacketQueue
from .sender import Sender
from .timing import Timing
from .turns import Access, Follower, Keeper

Burst = tuple[int, NDArray[np.complex64]]

# With nothing to send, it looks again after so many seconds at the latest.
_IDLE_SECONDS = 1e-3
# The queue holds so many long bursts, beside what waits for a turn, so that each leaves full.
_QUEUED_BURSTS = 1.4
# Traffic counts as heavy for so many beats after more was waiting than a burst holds.
_HEAVY_BEATS = 4
# When the SNR collapses, the queue keeps what the new rate sends in so many beats.
_KEPT_BEATS = 3
# A peer that is short of time may be sent so many long bursts in a row.
_UNPACED_BURSTS = 2


class Talker:
    """It acts on news no sooner than a lead after it was heard.

    Frames go only to a peer that has said that it takes them. If that peer falls silent, it may
    still hear. Frames then go on for a while, at a safe rate and each only once.
    """

    def __init__(
        self, timing: Timing, peer: Peer, listener: Listener, sender: Sender, role: str | None
    ) -> None:
        self.queue, self.sender = PacketQueue(timing), sender
        self._meter = DemandMeter(timing)
        roles = {"keeper": Keeper, "follower": Follower}
        self.access = roles[role](timing, self._meter.shortest) if role else Access()
        #: The first sample that no burst holds and that has not been passed over.
        self.position = timing.lead
        #: Up to here the samples have been given out.
        self.horizon = 0
        self.airtime = self.sent_bytes = 0
        self._timing, self._peer, self._listener = timing, peer, listener
        self._takes_turns, self._outbox = bool(role), Outbox(timing)
        self._random = random.Random()
        self._is_sending = self._is_linked = False
        # A follower listens first.
        self._told_at, self._jitter = self.position, float(role == "follower")
        self._turn_end = self._paced_until = self._last_frames_at = 0
        self._heavy_at = -math.inf
        self._owes_turn_message = self._is_turn_news = False

    def offer(self, packet: bytes) -> bool:
        ready_at = max(self._listener.position + self._timing.lead, self.horizon)
        free_at, pace = max(self.position, self.horizon), self.sender.pace * self._duty
        wait = self._usual_wait(free_at)
        own = self.access.airtime(free_at, ready_at + wait)
        # A station with a queue soon gets half of the time.
        share = max(self.access.airtime(ready_at, ready_at + wait) / wait, 0.5)
        return self.queue.offer(packet, ready_at, pace * own, pace * share)

    @property
    def is_busy(self) -> bool:
        """Whether packets or feedback wait to be sent."""
        return bool(len(self.queue) or self._outbox)

    def _usual_wait(self, now: int) -> int:
        burst = _QUEUED_BURSTS * self._timing.long_payload / self._duty
        return min(round(burst) + self.access.gap(now), self._timing.lifetime // 2)

    @property
    def _duty(self) -> float:
        return max(self._peer.status.duty / WHOLE, LEAST_DUTY) if self._peer.status else 1

    def bursts_until(self, end: int) -> Iterator[Burst]:
        """Those that begin before this position, each with its own."""
        while (now := self.position) < end:
            self._catch_up(now)
            first, last = self.access.turn_at(now)
            samples = self._take_turn(now, last) if now >= first else None
            if samples is not None and samples.size:
                self.position = now + samples.size + self._timing.rest
                self.airtime += samples.size
                self._listener.own_bursts.append((now, self.position))
                yield now, samples
            else:
                self.position = self._next_chance(now, min(first if now < first else last, end))
        self.horizon = max(self.horizon, end)

    def _next_chance(self, now: int, latest: int) -> int:
        news = self._listener.news
        chances = (
            news[0].position + self._timing.lead if news else math.inf,
            self.queue.ready_at,
            now + math.ceil(_IDLE_SECONDS * self._timing.rate),
            latest,
        )
        return int(min(chance for chance in chances if chance > now))

    def _catch_up(self, now: int) -> None:
        self.sender.advance_to(now)
        news = self._listener.news
        while news and news[0].position + self._timing.lead <= now:
            self._hear(news.popleft())
        self.queue.expire(now)
        peer, was_linked, was_sending = self._peer, self._is_linked, self._is_sending
        is_patient = now - peer.heard_at < self._timing.patience
        if not is_patient:
            self.access.lose_peer()
        self._is_sending = peer.takes_frames and is_patient and self.access.is_synchronised
        self._is_linked = self._is_sending and peer.is_heard(now)
        if (was_linked, was_sending) != (self._is_linked, self._is_sending):
            self.sender.abandon()

    def _hear(self, news: News) -> None:
        self._peer.hear(news.position, news.snr_db)
        for message in news.messages:
            if isinstance(message, Status):
                if self._peer.take(message):
                    # The new run would deliver again what the old one had not confirmed.
                    self.sender.abandon()
                    self.sender.follower.forget()
                    self._outbox.clear()
                    self.access.lose_peer()
                if self._peer.hears and self.sender.set_snr(message.least_snr_db):
                    self.queue.trim(self.sender.pace * _KEPT_BEATS * self._timing.beat)
        for message in news.messages:
            self.access.hear(message, news.preamble)
        self.sender.take(news.feedback)
        if self._peer.hears:
            self._outbox.add(news.acknowledgement, news.requests)

    def _is_status_due(self, now: int) -> bool:
        peer = self._peer
        is_due = now - self._told_at >= self._jitter * self._timing.beacon
        if is_due or not self.access.is_synchronised:
            return is_due
        # A peer that knows this run but takes no frames is waiting for a status, and may be sending
        # for half of the time.
        is_awaited = peer.is_heard(now) and peer.knows_run and not peer.is_ready
        return peer.has_news(now) or (is_awaited and now - self._told_at > self._timing.beat)

    def _begin_turn(self, now: int, end: int) -> None:
        self._turn_end = end
        is_flooded = self._is_sending and now - self.queue.refused_at < 2 * self._timing.beat
        demand = self._meter.demand(now, is_flooded)
        is_gone = now - self._peer.heard_at > self._timing.patience
        self._is_turn_news = self.access.plan(now, demand, self._is_linked or is_gone)
        self._owes_turn_message = True
        if self.access.must_listen(now):
            self._paced_until = max(self._paced_until, end)

    def _take_turn(self, now: int, end: int) -> NDArray[np.complex64] | None:
        if self._takes_turns and abs(end - self._turn_end) > self._timing.guard:
            self._begin_turn(now, end)
        waiting = 0
        if self._is_sending and now >= self._paced_until:
            waiting = self.queue.ready_bytes(now) + self.sender.kernel.owed_bytes()
            waiting = waiting or int(self.sender.kernel.samples_to_deadline == 0)
        is_status_due = self._is_status_due(now)
        if not (waiting or is_status_due or self._is_turn_news or self._outbox):
            return None
        # An acknowledgement at the end of a long burst would hold the peer's repairs back.
        if self._outbox.asks_for_repairs and not self._takes_turns:
            waiting = 0
        control = self._control(now, end - now, is_status_due)
        if control is None:
            return None
        return self._burst(now, end - now, control, waiting)

    def _control(self, now: int, room: int, is_status_due: bool) -> list[bytes] | None:
        """None if not even the station's own messages fit."""
        status = self._peer.own_status(now) if is_status_due else None
        turns = None
        if self._owes_turn_message or status:
            turns = self.access.message(now + self._timing.lead_in)
        own = [pack(message) for message in (status, turns) if message]
        if self._outbox:
            needed = self._outbox.airtime([*own, *self._outbox.messages])
            self._meter.note_control(now, needed + self._timing.airtime(0, 4))
        # A keeper that has yet to hear of a long lead-in gives turns too short even for the wish.
        first, end = self.access.turn_at(now)
        if own and end - first < self._outbox.airtime(own):
            room = self._outbox.airtime(own)
        control = self._outbox.take(own, room)
        if len(control) < len(own):
            return None
        self._owes_turn_message = self._is_turn_news = False
        if status:
            self._peer.note_told(status)
            # Two stations that have yet to take turns must not keep sending at the same time.
            self._jitter = 1 if self._is_linked else self._random.uniform(0.4, 1.2)
            self._told_at = now
        return control

    def _burst(
        self, now: int, room: int, control: list[bytes], waiting: int
    ) -> NDArray[np.complex64]:
        sender, target = self.sender, self._usual_wait(now)

        def source(capacity: int) -> bytes | None:
            packet = self.queue.take(now, target)
            self.sent_bytes += len(packet or b"")
            return packet

        if not sender.ladder.is_light(waiting):
            self._heavy_at = now
        is_heavy = (
            now - max(self._heavy_at, self.queue.refused_at) < _HEAVY_BEATS * self._timing.beat
        )
        plan = None if is_heavy and self._is_linked else sender.ladder.plan_for(waiting)
        if waiting and not self._is_linked:  # the peer must not wait for what it cannot ask for
            sender.kernel.abandon_before(self._last_frames_at)
        frames = sender.kernel.frames
        samples = sender.burst(control, source, room if waiting else 0, plan)
        if sender.kernel.frames != frames:
            self._last_frames_at = now
            self.access.note_frames(now)
            left = (self.queue.ready_bytes(now) + sender.kernel.owed_bytes()) / sender.pace
            used = samples.size - self._outbox.airtime(control)
            self._meter.note_frames(now, max(used, 0), left - (room - samples.size))
            earliest = now - _UNPACED_BURSTS * self._timing.long_payload
            self._paced_until = round(max(self._paced_until, earliest) + samples.size / self._duty)
        return samples
