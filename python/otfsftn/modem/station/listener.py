# SPDX-License-Identifier: GPL-3.0-or-later
"""A station's receiving half: from samples to packets, and to news for the sending half."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import burst_outcome, frame_status, peer_receiver
from ..format import AirFormat
from ..peers import PeerChoosers
from ..plans import air_loading
from ..refusals import count_refusal
from .messages import Message, Status, parse
from .timing import Timing

# A sending half that is never called must not let news pile up.
_MOST_NEWS = 1024
# Light traffic takes no plans and has all the pilots, and tracking its paths would take more time
# than decoding it. So plans are asked for only so many beats after a long burst. By the second
# figure the last of them has lapsed.
_PLANNING_BEATS, _TRACKING_BEATS = 8, 32


class News(NamedTuple):
    """What one burst of the peer means for the sending half."""

    position: int  # the samples after which it was known
    preamble: int
    snr_db: float
    messages: list[Message]
    feedback: list[bytes]  # for this end's sender
    acknowledgement: bytes  # for the peer's, like the requests
    requests: list[bytes]


class Listener:
    """It delivers packets only from a peer that knows this run. One that does not may repeat what
    an earlier run has delivered. With is_deaf it passes over what comes while the station sends."""

    def __init__(
        self, air: AirFormat, timing: Timing, addresses: tuple[int, int], run: int, is_deaf: bool
    ) -> None:
        self.kernel = peer_receiver(air.kernel, *addresses)
        self.news: deque[News] = deque(maxlen=_MOST_NEWS)
        #: Stretches in which this station sends.
        self.own_bursts: deque[tuple[int, int]] = deque(maxlen=_MOST_NEWS)
        #: The samples so far, with any that were lost.
        self.position = 0
        #: Of the peer's bursts with frames.
        self.airtime = 0
        #: The end of this station's last burst among the samples so far.
        self.echo_until = 0
        #: Whether the processor has time to follow the channel's paths.
        self.may_track = True
        self.counts = {"delivered": 0, "delivered_bytes": 0, "corrupt_messages": 0}
        self._air, self._timing, self._run, self._is_deaf = air, timing, run, is_deaf
        self._choosers = self._new_choosers()
        self._lost = self._peer_run = 0
        self._is_linked = self._is_discarding = False
        self._flush_at, self._busy_at = math.inf, -math.inf

    def _new_choosers(self) -> PeerChoosers:
        loading = air_loading(self._air, "auto")
        return PeerChoosers(self._air, self.kernel.decoder, "auto", loading, is_on_air=True)

    def skip_to(self, position: int) -> None:
        """The samples before this one were lost."""
        self._lost += max(position - self.position, 0)
        self.position = max(position, self.position)

    def _without_echo(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        first, end, own = self.position, self.position + samples.size, self.own_bursts
        while own and own[0][0] < end:
            start, self.echo_until = own[0]
            if self._is_deaf:
                samples = samples.copy()
                samples[max(start - first, 0) : max(self.echo_until - first, 0)] = 0
            if self.echo_until > end:
                break
            own.popleft()
        return samples

    def receive(self, samples: NDArray[np.complex64]) -> list[bytes]:
        self.kernel.push(self._without_echo(samples), self._lost)
        self.position, self._lost = self.position + samples.size, 0
        packets = self._take()
        # The peer has given up the frames that are missing, and has had no burst to say so in.
        if self.position >= self._flush_at:
            self._flush_at = math.inf
            self.kernel.flush()
            packets += self._take()
        self.counts["delivered"] += len(packets)
        self.counts["delivered_bytes"] += sum(map(len, packets))
        return packets

    def _take(self) -> list[bytes]:
        packets: list[bytes] = []
        while bursts := self.kernel.take():
            for heard in bursts:
                outcome = heard.outcome
                if self._is_linked and not self._is_discarding:
                    packets += filter(None, outcome.pdus)
                self._note(outcome, heard.position)
        return packets

    def _note(self, outcome: burst_outcome, position: int) -> None:
        if not (frames := outcome.frames):
            self._is_discarding = False  # this is what a flush gave
            return
        report = frames[0].report
        if not (report.has_header or report.status == frame_status.no_frames):
            return
        header, found = report.header, report.found
        messages, feedback = self._read(header.control_messages)
        preamble = found.start + found.lost_before
        acknowledgement, requests = b"", []
        if report.has_header and self._is_linked:
            self._flush_at = position + self._timing.lifetime
            self.airtime += position - preamble
            acknowledgement = frames[-1].acknowledgement
            if header.more or header.plan_id or 2 * header.frames > self._air.kernel.max_frames:
                self._busy_at = position
            if position - self._busy_at < _PLANNING_BEATS * self._timing.beat:
                requests = self._choosers.answer(outcome)
        is_busy = position - self._busy_at < _TRACKING_BEATS * self._timing.beat
        self.kernel.decoder.set_tracking(is_busy and self.may_track)
        snr = (report.snr + frames[-1].report.snr) / 2
        snr_db = 10 * math.log10(snr) if 0 < snr < math.inf else math.nan
        self.news.append(
            News(position, preamble, snr_db, messages, feedback, acknowledgement, requests)
        )

    def _read(self, control: list[bytes]) -> tuple[list[Message], list[bytes]]:
        messages, feedback = [], []
        for packed in control:
            try:
                message = parse(packed)
            except ValueError as error:
                count_refusal(self.counts, "corrupt_messages", f"control was ignored: {error}")
                continue
            if message is None:
                feedback.append(packed)
            else:
                messages.append(message)
            if isinstance(message, Status):
                self._link(message)
        return messages, feedback

    def _link(self, status: Status) -> None:
        was_linked = self._is_linked and status.run == self._peer_run
        self._peer_run, self._is_linked = status.run, status.peer_run == self._run
        if self._is_linked and not was_linked:
            self._choosers, self._is_discarding = self._new_choosers(), True
            self.kernel.flush()
