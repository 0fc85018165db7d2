# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's end of the closed loop."""

from __future__ import annotations

from .._kernels import air_layout, frame_run, frame_status, reception, runs_of
from ..maths import NoPlan
from ..maths.allocation import Loading
from .auto_policy import AutoPolicy
from .forced_policy import ForcedPolicy
from .format import AirFormat
from .issuer import Receiving, name_of
from .moving_requests import request_id
from .watched_link import FRAMES_PER_MEASUREMENT, INTERVAL, WatchedLink

# Two full bursts. Each frame by which a plan comes later than that lengthens the interval by one.
_PROMPT_LAG = 32
# However few frames come, a request is repeated so often. That is well within a plan's lifetime.
_RENEWAL_SECONDS = 0.05
# A channel that has not been heard for so long, and for this many bursts, may be another.
_STALE_SECONDS, _STALE_BURSTS = 0.15, 10
# On the air, a request that says nothing new waits so many times as long as a new one, but no
# longer than the second figure, in seconds.
_REPEAT_FACTOR, _LONGEST_SPACING = 3, 0.1


def is_stale(air: AirFormat, then: int, now: int) -> bool:
    """Whether what was measured at one sample says nothing of the channel at another."""
    beyond = abs(now - then) - _STALE_SECONDS * air.frame.sample_rate
    return beyond > 0 and beyond > _STALE_BURSTS * air.longest_burst_samples


class PlanChooser:
    """Watches one sender's frames, and says which plan it should use.

    The request in force is repeated, which makes up for lost ones and shows that the receiver is
    still there.

    A channel that allows no plan leaves the old one in force, and adds to counts["refused"]. Each
    time that a precoder other than `auto` must give way to open loop adds to counts["open_loop"].

    It asks for the version and the layout that it hears, but while picks_layout is set `auto` picks
    the layout itself.

    is_on_air is for a station, whose requests cost airtime and whose packets must not wait. `auto`
    then asks less often, unless the channel has jumped, and makes repairs rare.
    """

    def __init__(
        self,
        air: AirFormat,
        receiver: Receiving,
        precoder: str,
        loading: Loading,
        is_on_air: bool = False,
        counts: dict[str, int] | None = None,
    ) -> None:
        self.counts = counts or {"requests": 0, "refused": 0, "open_loop": 0}
        self.picks_layout = True
        self._precoder, self._loading = precoder, loading
        receiver.want_tracking()
        self._link = WatchedLink(air, receiver, self.counts, is_on_air)
        self._start(air.kernel.layout)
        self._answered_at = 0  # in samples
        self._watched: set[int] = set()  # the senders, where requests cannot name one

    def _start(self, layout: air_layout) -> None:
        """Forgets the channel. Its measurements differ between the versions of the air format."""
        self._link.start(layout)
        self._runs: list[frame_run] = []
        self._policy = (
            AutoPolicy(self._link)
            if self._precoder == "auto"
            else ForcedPolicy(self._link, self._precoder, self._loading)
        )

    def observe(self, heard: reception) -> None:
        for run in runs_of([heard]):
            self.observe_run(run)

    def observe_run(self, run: frame_run) -> None:
        link = self._link
        if not (report := run.first).has_header:
            if report.status == frame_status.no_frames and link.latest:
                link.latest, link.heard_at = report, report.found.start
            return
        header, start = report.header, report.found.start
        if is_stale(link.air, link.heard_at, start):
            self._watched.clear()
        # What is known is of another channel. Senders that take turns at being the weakest have
        # like SNRs, so they share what is known once each has been watched.
        sender, plan_id, layout = header.sender, header.plan_id, header.layout
        name = name_of(plan_id if report.plan_age is None else request_id(plan_id), header)
        if link.issuer.frames and sender not in self._watched:
            self._start(layout)
            link.due = link.issuer.frames
        elif layout.version != link.layout.version:
            self._start(layout)
        elif name.layout != (link.layout.slot, link.layout.spares):
            link.lay_out(layout)
        self._watched.add(sender)
        link.burst_frames, link.sender = header.frames, sender
        link.heard_at, link.latest = start, run.last
        link.moving.observe(report, link.stride)
        link.issuer.hear(name, len(run))
        self._runs.append(run)
        self._policy.observe(run)

    def request(self) -> bytes | None:
        """The feedback to send now, if any is due."""
        link, rate = self._link, self._link.air.frame.sample_rate
        waited, last = (link.heard_at - self._answered_at) / rate, link.request
        if self._policy.is_due():
            self._decide()
        elif not (link.has_enough_frames and link.issuer.is_awaited) and not (
            link.issuer.has_lapsed or waited >= _RENEWAL_SECONDS or link.duty.has_changed
        ):
            return None
        if link.request is last and link.asked and link.duty.has_changed:
            try:
                link.issue(link.asked)
            except NoPlan as error:
                link.refuse(error)
        repeat_spacing = min(_REPEAT_FACTOR * link.spacing / rate, _LONGEST_SPACING)
        if link.request is last and waited < repeat_spacing:
            return None
        self._answered_at = link.heard_at
        return link.request

    def _decide(self) -> None:
        link, runs, self._runs = self._link, self._runs, []
        # Where failures are repaired, a plan that comes late gains little from coming often. A
        # processor that is behind makes plans late, so it also makes fewer.
        is_repaired = bool(runs and runs[-1].last.header.epoch)
        lag = link.issuer.lag
        late = max((lag - link.burst_frames) // 2, lag - _PROMPT_LAG)
        interval = max(INTERVAL, is_repaired * late)
        link.due = link.issuer.frames + interval
        # A plan holds for an interval or a burst, and is aimed at the middle of that.
        spaced = int(max(link.spacing / link.air.frame.sps, self._policy.rest)) // link.stride
        spread = max(interval, link.burst_frames, spaced) // 2 // FRAMES_PER_MEASUREMENT
        ahead = lag // FRAMES_PER_MEASUREMENT + spread
        try:
            self._policy.decide(runs, ahead, spread, self.picks_layout)
        except NoPlan as error:
            link.refuse(error)
