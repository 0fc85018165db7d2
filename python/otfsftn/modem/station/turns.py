# SPDX-License-Identifier: GPL-3.0-or-later
"""When a station may send. All times count its own samples."""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

from .messages import TURN_UNIT, WHOLE, Message, Rounds, Wish
from .timing import Timing

# The most payload of a round, in long bursts. Longer rounds have less overhead, but TCP's window
# then runs out while its acknowledgements wait for their turn. So only a flood that has
# the link to itself gets the second figure.
_MOST_BURSTS, _FLOOD_BURSTS = 2, 3
# Turns are changed only if one is wrong by this share of a round.
_TOLERANCE = 0.08
# The longest way there and back, with the radios' own delays: 150 km each way.
_LONGEST_DELAY_SECONDS = 1e-3
_MOST_UNITS = 0xFFFF
# More than any stream holds.
_FOR_EVER = 1 << 62


class Demand(NamedTuple):
    least: int  # the turn that a station's control and a frame need
    share: float  # of the time, for its further frames


class Schedule(NamedTuple):
    """Rounds of the keeper's turn and then the follower's, whose lengths change at the origin."""

    origin: int
    lengths: tuple[int, int]
    before: tuple[int, int]

    def round_at(self, position: int) -> tuple[int, int, int]:
        """The start of the round that holds a position, where its turns meet, and its end."""
        keeper, follower = self.lengths if position >= self.origin else self.before
        start = position - (position - self.origin) % (keeper + follower)
        return start, start + keeper, start + keeper + follower


class Access:
    """With two frequencies, a station may always send."""

    #: Whether it knows when it may send.
    is_synchronised = True

    def turn_at(self, position: int) -> tuple[int, int]:
        """The start and the end of the turn that holds this position, or else of the next."""
        return 0, _FOR_EVER

    def gap(self, position: int) -> int:
        """From the end of a turn to the start of the next."""
        return 0

    def airtime(self, first: int, end: int) -> int:
        """How much of this stretch is its own."""
        total = 0
        while first < end:
            start, stop = self.turn_at(first)
            total += max(min(stop, end) - max(start, first), 0)
            first = stop
        return total

    def hear(self, message: Message, preamble: int) -> None:
        """Takes a message of the peer, with the position of its burst."""

    def lose_peer(self) -> None:
        """The peer has been silent for long, or has started again."""

    def plan(self, position: int, demand: Demand, is_linked: bool) -> bool:
        """Once in each turn. Returns whether the peer must hear of it."""
        return False

    def note_frames(self, position: int) -> None:
        """It has sent frames, which the peer will answer."""

    def must_listen(self, position: int) -> bool:
        """Once in each turn: whether to send no frames in it."""
        return False

    def message(self, preamble: int) -> Message | None:
        """For a burst at this position."""
        return None


class _TakingTurns(Access):
    def __init__(self, timing: Timing, least: int) -> None:
        self._timing, self._unit = timing, TURN_UNIT * timing.sps
        self._demand = Demand(least, 0)
        shortest = self._rounded(least)
        self._schedule = Schedule(0, (shortest, shortest), (shortest, shortest))

    def _rounded(self, samples: float) -> int:
        return min(math.ceil(samples / self._unit), _MOST_UNITS) * self._unit

    def gap(self, position: int) -> int:
        end = self.turn_at(position)[1]
        return max(self.turn_at(end)[0] - end, 0)


class Keeper(_TakingTurns):
    """Keeps the time, and shares it out by what each station has to send."""

    def __init__(self, timing: Timing, least: int) -> None:
        super().__init__(timing, least)
        self._idle = self._wished = self._demand
        self._delays: deque[int] = deque([0], maxlen=5)
        #: The follower's bursts arrive so much late, by the way there and back.
        self.delay = 0

    def turn_at(self, position: int) -> tuple[int, int]:
        start, middle, end = self._schedule.round_at(position)
        if position >= middle - self._timing.guard:
            start, middle, _ = self._schedule.round_at(end)
        return start + min(self.delay, (middle - start) // 2), middle - self._timing.guard

    def hear(self, message: Message, preamble: int) -> None:
        if not isinstance(message, Wish):
            return
        # No message and no frame needs more.
        most = self._idle.least + 2 * self._timing.beat
        self._wished = Demand(min(message.least * self._unit, most), message.share / WHOLE)
        start = preamble - message.phase * self._timing.sps + self._timing.guard
        delay = start - self._schedule.round_at(start)[0] - self._timing.guard
        if start >= self._schedule.origin and delay < _LONGEST_DELAY_SECONDS * self._timing.rate:
            self._delays.append(max(delay, 0))
            self.delay = median_low(self._delays)

    def lose_peer(self) -> None:
        self._wished = self._idle

    def _lengths_for(self, own: Demand, peers: Demand) -> tuple[int, int]:
        """The shortest round that meets both demands. If none does, they share it fairly."""
        leasts = own.least + self.delay, max(peers.least, self._idle.least)
        shares = [min(a.share, max(1 - b.share, 0.5)) for a, b in ((own, peers), (peers, own))]
        if not (total := sum(shares)):
            return self._rounded(leasts[0]), self._rounded(leasts[1])
        most = (_FLOOD_BURSTS if max(shares) == 1 else _MOST_BURSTS) * self._timing.long_payload
        payload = min(sum(leasts) * total / max(1 - total, 1e-3), most)
        keeper, follower = (a + payload * b / total for a, b in zip(leasts, shares, strict=True))
        return self._rounded(keeper), self._rounded(follower)

    def plan(self, position: int, demand: Demand, is_linked: bool) -> bool:
        origin, lengths, _ = self._schedule
        if position < origin:
            return True
        if not is_linked:
            return False
        wanted, period = self._lengths_for(demand, self._wished), sum(lengths)
        is_short = lengths[0] < demand.least + self.delay or lengths[1] < self._wished.least
        error = max(abs(new - old) for new, old in zip(wanted, lengths, strict=True))
        if wanted == lengths or not (is_short or error > _TOLERANCE * period):
            return False
        # The follower is told in two rounds at the least, and has a beat to act on the last.
        self._schedule = Schedule(
            self._schedule.round_at(position + period + self._timing.beat)[2], wanted, lengths
        )
        return True

    def message(self, preamble: int) -> Message:
        origin, lengths, before = self._schedule
        if preamble >= origin:
            origin, before = self._schedule.round_at(preamble)[0], lengths
        units = (length // self._unit for length in (*lengths, *before))
        return Rounds(min((origin - preamble) // self._timing.sps, 2**31 - 1), *units)


class Follower(_TakingTurns):
    """Takes the turns that the keeper gives it, on the keeper's clock."""

    def __init__(self, timing: Timing, least: int) -> None:
        super().__init__(timing, least)
        self.is_synchronised = False
        self._told = self._demand
        self._unanswered_since, self._has_listened = math.inf, False

    def turn_at(self, position: int) -> tuple[int, int]:
        if not self.is_synchronised:
            return super().turn_at(position)
        guard = self._timing.guard
        _, middle, end = self._schedule.round_at(position + guard)
        return min(middle, end - guard), end - guard

    def hear(self, message: Message, preamble: int) -> None:
        if not isinstance(message, Rounds):
            return
        keeper, follower, *before = lengths = [units * self._unit for units in message[1:]]
        # No keeper gives others, and they could keep this station from hearing the true ones.
        if 2 * self._timing.guard < min(lengths) <= max(lengths) < 8 * self._timing.beat:
            origin = preamble + message.origin * self._timing.sps
            self._schedule = Schedule(origin, (keeper, follower), (before[0], before[1]))
            self.is_synchronised, self._unanswered_since = True, math.inf

    def note_frames(self, position: int) -> None:
        self._unanswered_since = min(self._unanswered_since, position)

    def must_listen(self, position: int) -> bool:
        # It may have missed a change of the turns. Its own bursts would then hide each of the
        # keeper's that tell of it, so it leaves every other turn free.
        start, _, end = self._schedule.round_at(position)
        is_overdue = position - self._unanswered_since > self._timing.beat + 2 * (end - start)
        self._has_listened = is_overdue and not self._has_listened
        return self._has_listened

    def lose_peer(self) -> None:
        self.is_synchronised = False

    def plan(self, position: int, demand: Demand, is_linked: bool) -> bool:
        self._demand, told = demand, self._told
        is_news = demand.least > told.least or abs(demand.share - told.share) > _TOLERANCE
        return is_linked and is_news

    def message(self, preamble: int) -> Message | None:
        if not self.is_synchronised:
            return None
        self._told = least, share = self._demand
        phase = (preamble - self._schedule.round_at(preamble)[0]) // self._timing.sps
        return Wish(phase, self._rounded(least) // self._unit, math.ceil(share * WHOLE))
