# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's end of the closed loop."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .._kernels import (
    air_layout,
    frame_report,
    frame_run,
    frame_status,
    plan_request,
    reception,
    rules,
    runs_of,
)
from ..maths import NoPlan, Paths
from ..maths.allocation import Loading
from .adaptation import RateAdapter
from .air_basis import FINE_CODE_RATES, code_rates
from .duty import Duty
from .forced import Course, ForcedPrecoder, open_bits
from .forecast import Forecaster
from .format import AirFormat, rate_index
from .heard import Heard
from .issuer import Issuer, Receiving, name_of
from .moving_rate import MovingChoice, cells_for, suits_cyclic
from .moving_requests import MovingRequests, request_id
from .pace import Pace
from .plans import cells_of, exact_request, fast_request, new_request
from .prediction import Prediction, needs_of
from .refusals import count_refusal

# All in frames.
_FIRST_CHOICE = 4
_INTERVAL = 8
_EXACT_INTERVAL = 64
_FRAMES_PER_MEASUREMENT = 2
# Two full bursts. Each frame by which a plan comes later than that lengthens the interval by one.
_PROMPT_LAG = 32
# While plans move, open loop seldom serves, and is chosen anew only once in so many requests.
_OPEN_LOOP_INTERVAL = 8
# A channel may take so many frames to be predicted, before its user is told that it is not.
_SETTLING_FRAMES = 256
# However few frames come, a request is repeated so often. That is well within a plan's lifetime.
_RENEWAL_SECONDS = 0.05
# A channel that has not been heard for so long, and for this many bursts, may be another.
_STALE_SECONDS, _STALE_BURSTS = 0.15, 10

# A model must outlast the rest between two choices, which is at most this share of its horizon.
# A rest of more symbols than the second would make the horizon grow, and plans change more slowly.
_REST_SHARE, _MOVING_REST = 0.4, 200e3

# On the air, requests take about this share of the time. One that says nothing new waits so many
# times as long, but no longer than the third figure, in seconds.
_AIRTIME_SHARE, _REPEAT_FACTOR, _LONGEST_SPACING = 0.04, 3, 0.1

# How far the channel's spectrum must move, in dB RMS, before a new plan is worth its cost.
_FAST_DRIFT_DB, _EXACT_DRIFT_DB = 0.4, 1.5
# The receiver's own errors, relative to a cell at even power. A plan for a fixed rate that ignored
# them would starve the strong cells to fill the nulls.
_OWN_ERROR = 2e-3


def measured_paths(air: AirFormat, heard: reception) -> Paths:
    """The paths of a reception that has them, at the level at which they arrived.

    Their delays count from the first path, and their Dopplers from the carrier offset that
    acquisition removed. Time zero is the preamble's first symbol.
    """
    gains, delays, dopplers = map(np.array, zip(*heard.paths, strict=True))
    rate = air.frame.symbol_rate
    return Paths(gains * heard.report.found.level, delays / rate, dopplers * rate)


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
    ) -> None:
        self._is_on_air = is_on_air
        self.counts = {"requests": 0, "refused": 0, "open_loop": 0}
        self._air = air
        self._receiver = receiver
        self._precoder = precoder
        self._loading = loading
        self.picks_layout = True
        receiver.want_tracking()
        self._issuer, self._moving = Issuer(air, receiver), MovingRequests()
        self._start(air.kernel.layout)
        self._sender = self._losses = self._design_due = 0
        self._designing_for: NDArray | None = None
        self._due = _FIRST_CHOICE
        self._heard_at = self._answered_at = self._asked_at = 0  # in samples
        self._watched: set[int] = set()  # the senders, where requests cannot name one

    def _lay_out(self, layout: air_layout) -> None:
        self._layout = layout
        self._stride = int(self._air.laid_out(layout).kernel.stride)

    def _start(self, layout: air_layout) -> None:
        """Forgets the channel. Its measurements differ between the versions of the air format."""
        self._lay_out(layout)
        self._burst_frames = 1
        # A station tells its peer of pauses by itself.
        self._may_pause = rules.has_control[layout.version] and not self._is_on_air
        self._duty = Duty()
        self._request: bytes | None = None
        self._asked: plan_request | None = None  # the same, before it was packed
        self._pace = Pace()
        self._spacing = 0  # the samples that must pass before the next request
        self._runs: list[frame_run] = []
        self._latest: frame_report | None = None  # of the last burst, with or without frames
        self._forced, self._course = ForcedPrecoder(self._air, self._loading), Course.STANDING
        self._is_settling = True
        self._planned_for: NDArray | None = None
        self._forecaster = Forecaster(self._air.cell * (1 + (self._precoder == "cyclic")), 0)
        self._adapter = None
        if self._precoder == "auto":
            self._adapter = RateAdapter(self._air, layout.version, self._is_on_air)

    def observe(self, heard: reception) -> None:
        for run in runs_of([heard]):
            self.observe_run(run)

    def observe_run(self, run: frame_run) -> None:
        if not (report := run.first).has_header:
            if report.status == frame_status.no_frames and self._latest:
                self._latest, self._heard_at = report, report.found.start
            return
        header, start = report.header, report.found.start
        if is_stale(self._air, self._heard_at, start):
            self._watched.clear()
        # What is known is of another channel. Senders that take turns at being the weakest have
        # like SNRs, so they share what is known once each has been watched.
        sender, plan_id, layout = header.sender, header.plan_id, header.layout
        name = name_of(plan_id if report.plan_age is None else request_id(plan_id), header)
        if self._issuer.frames and sender not in self._watched:
            self._start(layout)
            self._due = self._issuer.frames
        elif layout.version != self._layout.version:
            self._start(layout)
        elif name.layout != (self._layout.slot, self._layout.spares):
            self._lay_out(layout)
        self._watched.add(sender)
        self._burst_frames, self._sender = header.frames, sender
        self._heard_at, self._latest = start, run.last
        self._moving.observe(report, self._stride)
        self._issuer.hear(name, len(run))
        self._runs.append(run)
        if self._adapter:
            self._pace.watch(run, header.epoch != 0)
            if self._may_pause:
                self._duty.note_budget(report.budget)
            return
        for heard in run.frames:
            status = heard.report.status
            if status != frame_status.undecoded and plan_id == self._issuer.standing_id != 0:
                self._losses = 0 if status == frame_status.ok else self._losses + 1
            if self._designing_for is not None and heard.paths:
                self._design(heard)

    @property
    def _now(self) -> float:
        return self._heard_at / self._air.frame.sps

    def request(self) -> bytes | None:
        """The feedback to send now, if any is due."""
        waited = (self._heard_at - self._answered_at) / self._air.frame.sample_rate
        # Frames that are designed ahead are few, and the bursts between them bring new models.
        is_sounded = self._course == Course.MOVING and self._latest and not self._latest.has_header
        last = self._request
        is_due = self._issuer.frames >= self._due
        if (is_due and not self._pace.is_resting(self._now)) or (
            is_sounded and self._moving.is_due(self._now)
        ):
            self._decide()
        elif not (is_due and self._issuer.is_awaited) and not (
            self._issuer.has_lapsed or waited >= _RENEWAL_SECONDS or self._duty.has_changed
        ):
            return None
        if self._request is last and self._asked and self._duty.has_changed:
            try:
                self._issue(self._asked)
            except NoPlan as error:
                self._refuse(error)
        spacing = self._spacing / self._air.frame.sample_rate
        if self._request is last and waited < min(_REPEAT_FACTOR * spacing, _LONGEST_SPACING):
            return None
        self._answered_at = self._heard_at
        return self._request

    def _decide(self) -> None:
        runs, self._runs = self._runs, []
        # Where failures are repaired, a plan that comes late gains little from coming often. A
        # processor that is behind makes plans late, so it also makes fewer.
        is_repaired = bool(runs and runs[-1].last.header.epoch)
        lag = self._issuer.lag
        late = max((lag - self._burst_frames) // 2, lag - _PROMPT_LAG)
        interval = max(_INTERVAL, is_repaired * late)
        self._due = self._issuer.frames + interval
        # A plan holds for an interval or a burst, and is aimed at the middle of that.
        spaced = int(max(self._spacing / self._air.frame.sps, self._pace.rest)) // self._stride
        spread = max(interval, self._burst_frames, spaced) // 2 // _FRAMES_PER_MEASUREMENT
        ahead = lag // _FRAMES_PER_MEASUREMENT + spread
        try:
            if runs and self._adapter:
                self._choose(self._adapter, runs, ahead, spread)
            elif not self._adapter:
                self._force(runs, ahead)
        except NoPlan as error:
            self._refuse(error)

    def _choose(self, adapter: RateAdapter, runs: list[frame_run], ahead: int, spread: int) -> None:
        if self._pace.is_alarmed:
            # What cut the rest short is judged by itself, since the frames before would hide it.
            late = -(-_INTERVAL // self._burst_frames)
            if len(runs) >= 2 * late:
                adapter.observe(runs[:-late], _FRAMES_PER_MEASUREMENT, self.picks_layout)
                runs = runs[-late:]
        adapter.observe(runs, _FRAMES_PER_MEASUREMENT, self.picks_layout)
        self._adapt(adapter, ahead, spread)
        moves = self._asked and self._asked.moves
        longest = min(_REST_SHARE * self._moving.horizon, _MOVING_REST) if moves else math.inf
        self._pace.note_choice(self._now, adapter.gain, longest)

    def _prediction(self) -> Prediction | None:
        return Prediction.of(self._air, self._latest) if self._latest else None

    @property
    def _can_move(self) -> bool:
        latest = self._latest
        return bool(latest and latest.keeps_time and rules.has_control[self._layout.version])

    def _move_auto(
        self, adapter: RateAdapter, prediction: Prediction, choice: MovingChoice, slot: int
    ) -> None:
        air = self._air.laid_out(air_layout(self._layout.version, slot, False))
        precoder = "cyclic" if suits_cyclic(prediction, slot) else "fast"
        request = new_request(precoder, Loading(0, 0, FINE_CODE_RATES[choice.rate]), air)
        request.open_bits = int(adapter.open_loop.bits[0])
        request.open_rate_index = adapter.open_loop.rate
        self._move(request, prediction, choice.snr)
        adapter.note_moving(request.plan_id, choice)

    def _adapt(self, adapter: RateAdapter, ahead: int, spread: int) -> None:
        prediction, ages = self._prediction(), self._moving.ages
        adapter.note_prediction(prediction, sum(ages) / 2, self.picks_layout)
        if not adapter.take_alarm() and self._heard_at - self._asked_at < self._spacing:
            return None
        moving = None
        if prediction and self._can_move:
            moving = adapter.choose_moving(prediction, ages, self.picks_layout)
        if prediction and moving:
            if self._moving.is_due(self._now):
                if self.counts["requests"] % _OPEN_LOOP_INTERVAL == 0:
                    adapter.choose(ahead, spread, False)
                self._move_auto(adapter, prediction, *moving)
            return None
        if not (choice := adapter.choose(ahead, spread, self.picks_layout)):
            return
        layout = self._layout
        if self.picks_layout:
            layout = air_layout(layout.version, choice.slot, choice.powers is None)
        air = self._air.laid_out(layout)
        rate = FINE_CODE_RATES[choice.rate]
        if choice.powers is None:
            return self._issue(new_request("none", Loading(int(choice.bits[0]), 0, rate), air))
        request = new_request(
            "cyclic" if rules.has_cyclic[air.version] else "fast", Loading(0, 0, rate), air
        )
        request.cells = cells_of(choice.bits, choice.powers)
        self._issue(request)
        adapter.note_plan(self._issuer.standing_id, choice)

    def _force(self, runs: list[frame_run], ahead: int) -> None:
        if self._precoder == "cyclic" and not rules.has_cyclic[self._layout.version]:
            raise NoPlan("the precoder cyclic needs air format 2, and the transmitter sends 1")
        if self._loading.code_rate not in code_rates(self._layout.version):
            raise NoPlan("the code rate needs air format 2, and the transmitter sends 1")
        if runs:
            spectra = Heard.of(runs, self._precoder == "cyclic").spectra
            self._forecaster.add(spectra[::-_FRAMES_PER_MEASUREMENT][::-1])
            self._forced.observe([heard.report for run in runs for heard in run.frames])
        if not self._latest:
            return
        is_exact, prediction = self._precoder not in ("fast", "cyclic"), self._prediction()
        course = self._forced.course(
            self._latest,
            prediction,
            rules.has_control[self._layout.version],
            self._issuer.lag + (_EXACT_INTERVAL if is_exact else _INTERVAL) // 2,
            self._moving.ages[1],
        )
        before, self._course = self._course, course
        if course == Course.STANDING:
            self._design_due *= before == course
            return self._stand(ahead)
        self._planned_for = self._designing_for = None
        if course != Course.MOVING:
            self._open_the_loop(course, before in (Course.STANDING, Course.MOVING))
        elif prediction and self._moving.is_due(self._now):
            snr = 1 / (1 / prediction.snr + (0 if is_exact else _OWN_ERROR))
            self._move(self._forced_request(), prediction, snr)
            self._is_settling = False

    def _forced_request(self) -> plan_request:
        air = self._air.laid_out(air_layout(self._layout.version, self._layout.slot, False))
        request = new_request(self._precoder, self._loading, air)
        request.open_bits = open_bits(air, self._loading)
        request.open_rate_index = rate_index(self._loading.code_rate)
        return request

    def _open_the_loop(self, course: Course, is_new: bool) -> None:
        if not rules.has_control[self._layout.version]:
            self._request = None  # the plan in force then lapses
        elif is_new:
            self._move(self._forced_request(), None, 1)
        is_waiting = self._is_settling and course == Course.UNPREDICTABLE
        if is_waiting and self._issuer.frames < _SETTLING_FRAMES:
            return
        if is_new or self._is_settling:
            message = f"the link sends open loop in place of {self._precoder}: {course.value}"
            count_refusal(self.counts, "open_loop", message)
        self._is_settling = False

    def _move(self, request: plan_request, prediction: Prediction | None, snr: float) -> None:
        self._moving.complete(request, prediction, snr, self._now)
        request.needs = needs_of(FINE_CODE_RATES[request.rate_index])
        if prediction:
            request.cell_factor, request.hold = cells_for(self._air, prediction), prediction.hold
        self._issue(request)

    def _stand(self, ahead: int) -> None:
        snr = self._forecaster.forecast(ahead).snr
        snr = snr / (1 + _OWN_ERROR * snr)
        spectrum_db, drift = 10 * np.log10(1 + snr), np.inf
        if self._planned_for is not None:
            drift = np.sqrt(np.mean((spectrum_db - self._planned_for) ** 2))

        if self._precoder in ("fast", "cyclic"):
            if drift >= _FAST_DRIFT_DB:
                air = self._air.laid_out(self._layout)
                self._issue(fast_request(air, snr, self._loading, self._precoder))
                self._planned_for = spectrum_db
            return
        # Losses alone show a plan that was designed from a damaged burst.
        stale = drift >= _EXACT_DRIFT_DB or self._losses >= _INTERVAL
        if stale and self._issuer.frames >= self._design_due:
            self._design_due = self._issuer.frames + _EXACT_INTERVAL
            self._planned_for, self._designing_for = None, spectrum_db
            self._receiver.request_paths(self._sender)

    def _refuse(self, error: NoPlan) -> None:
        count_refusal(self.counts, "refused", f"no new plan was asked for: {error}")

    def _design(self, heard: reception) -> None:
        try:
            if not np.isfinite(heard.paths).all():
                raise NoPlan("the burst that was measured is damaged")
            paths, snr = measured_paths(self._air, heard), float(heard.report.cell_snr.mean())
            air = self._air.laid_out(self._layout)
            self._issue(exact_request(air, self._precoder, paths, snr, self._loading))
            self._planned_for = self._designing_for
        except NoPlan as error:
            self._refuse(error)
        self._due = self._issuer.frames

    def _issue(self, request: plan_request) -> None:
        request.duty = self._duty.ask()
        self._asked = request
        self._request, self._losses = self._issuer.issue(request, self._sender), 0
        self.counts["requests"] += 1
        if self._is_on_air:
            shape = self._air.kernel
            blocks = shape.control_blocks([self._request])
            symbols = shape.burst_symbols(0, blocks) - shape.burst_symbols(0)
            self._asked_at = self._heard_at
            self._spacing = round(symbols * self._air.frame.sps / _AIRTIME_SHARE)
