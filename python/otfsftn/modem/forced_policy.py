# SPDX-License-Identifier: GPL-3.0-or-later
"""What a precoder that the user has picked asks a sender for."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._kernels import air_layout, frame_run, frame_status, plan_request, reception, rules
from ..maths import NoPlan, Paths
from ..maths.allocation import Loading
from .air_basis import code_rates
from .forced import Course, ForcedPrecoder, open_bits
from .forecast import Forecaster
from .format import AirFormat, rate_index
from .heard import Heard
from .plans import exact_request, fast_request, new_request
from .refusals import count_refusal
from .watched_link import FRAMES_PER_MEASUREMENT, INTERVAL, WatchedLink

# The frames from one exact design to the next.
_EXACT_INTERVAL = 64
# A channel may take so many frames to be predicted, before its user is told that it is not.
_SETTLING_FRAMES = 256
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


class ForcedPolicy:
    """Makes the requests for the course that a ForcedPrecoder sets."""

    #: It chooses as often as it may.
    rest = 0.0

    def __init__(self, link: WatchedLink, precoder: str, loading: Loading) -> None:
        self._link, self._precoder, self._loading = link, precoder, loading
        self._is_exact = precoder not in ("fast", "cyclic")
        self._forced, self._course = ForcedPrecoder(link.air, loading), Course.STANDING
        self._forecaster = Forecaster(link.air.cell * (1 + (precoder == "cyclic")), 0)
        self._is_settling = True
        self._planned_for: NDArray | None = None
        self._designing_for: NDArray | None = None
        self._losses = self._design_due = 0

    def observe(self, run: frame_run) -> None:
        plan_id = run.first.header.plan_id
        for heard in run.frames:
            status = heard.report.status
            if status != frame_status.undecoded and plan_id == self._link.issuer.standing_id != 0:
                self._losses = 0 if status == frame_status.ok else self._losses + 1
            if self._designing_for is not None and heard.paths:
                self._design(heard)

    def is_due(self) -> bool:
        link = self._link
        # Frames that are designed ahead are few, and the bursts between them bring new models.
        is_sounded = self._course == Course.MOVING and link.latest and not link.latest.has_header
        return link.has_enough_frames or (bool(is_sounded) and link.moving.is_due(link.now))

    def decide(self, runs: list[frame_run], ahead: int, spread: int, picks_layout: bool) -> None:
        """For so many measurements ahead. It keeps the layout, and hedges over no spread."""
        link, version = self._link, self._link.layout.version
        if self._precoder == "cyclic" and not rules.has_cyclic[version]:
            raise NoPlan("the precoder cyclic needs air format 2, and the transmitter sends 1")
        if self._loading.code_rate not in code_rates(version):
            raise NoPlan("the code rate needs air format 2, and the transmitter sends 1")
        if runs:
            spectra = Heard.of(runs, self._precoder == "cyclic").spectra
            self._forecaster.add(spectra[::-FRAMES_PER_MEASUREMENT][::-1])
            self._forced.observe([heard.report for run in runs for heard in run.frames])
        if not link.latest:
            return
        prediction = link.prediction()
        lag = link.issuer.lag + (_EXACT_INTERVAL if self._is_exact else INTERVAL) // 2
        course = self._forced.course(
            link.latest, prediction, rules.has_control[version], lag, link.moving.ages[1]
        )
        before, self._course = self._course, course
        if course == Course.STANDING:
            self._design_due *= before == course
            return self._stand(ahead)
        self._planned_for = self._designing_for = None
        if course != Course.MOVING:
            self._open_the_loop(course, before in (Course.STANDING, Course.MOVING))
        elif prediction and link.moving.is_due(link.now):
            snr = 1 / (1 / prediction.snr + (0 if self._is_exact else _OWN_ERROR))
            link.move(self._moving_request(), prediction, snr)
            self._is_settling = False

    def _moving_request(self) -> plan_request:
        layout = self._link.layout
        air = self._link.air.laid_out(air_layout(layout.version, layout.slot, False))
        request = new_request(self._precoder, self._loading, air)
        request.open_bits = open_bits(air, self._loading)
        request.open_rate_index = rate_index(self._loading.code_rate)
        return request

    def _open_the_loop(self, course: Course, is_new: bool) -> None:
        link = self._link
        if not rules.has_control[link.layout.version]:
            link.request = None  # the plan in force then lapses
        elif is_new:
            link.move(self._moving_request(), None, 1)
        is_waiting = self._is_settling and course == Course.UNPREDICTABLE
        if is_waiting and link.issuer.frames < _SETTLING_FRAMES:
            return
        if is_new or self._is_settling:
            message = f"the link sends open loop in place of {self._precoder}: {course.value}"
            count_refusal(link.counts, "open_loop", message)
        self._is_settling = False

    def _stand(self, ahead: int) -> None:
        link, snr = self._link, self._forecaster.forecast(ahead).snr
        snr = snr / (1 + _OWN_ERROR * snr)
        spectrum_db, drift = 10 * np.log10(1 + snr), np.inf
        if self._planned_for is not None:
            drift = np.sqrt(np.mean((spectrum_db - self._planned_for) ** 2))

        if not self._is_exact:
            if drift >= _FAST_DRIFT_DB:
                air = link.air.laid_out(link.layout)
                link.issue(fast_request(air, snr, self._loading, self._precoder))
                self._planned_for = spectrum_db
            return
        # Losses alone show a plan that was designed from a damaged burst.
        stale = drift >= _EXACT_DRIFT_DB or self._losses >= INTERVAL
        if stale and link.issuer.frames >= self._design_due:
            self._design_due = link.issuer.frames + _EXACT_INTERVAL
            self._planned_for, self._designing_for = None, spectrum_db
            link.receiver.request_paths(link.sender)

    def _design(self, heard: reception) -> None:
        link = self._link
        try:
            if not np.isfinite(heard.paths).all():
                raise NoPlan("the burst that was measured is damaged")
            paths, snr = measured_paths(link.air, heard), float(heard.report.cell_snr.mean())
            air = link.air.laid_out(link.layout)
            link.issue(exact_request(air, self._precoder, paths, snr, self._loading))
            self._planned_for, self._losses = self._designing_for, 0
        except NoPlan as error:
            link.refuse(error)
        link.due = link.issuer.frames
