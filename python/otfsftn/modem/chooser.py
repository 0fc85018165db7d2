# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's end of the closed loop."""

from __future__ import annotations

import secrets
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._kernels import air_header, burst_status, plan_request, reception
from ..maths import NoPlan, Paths, Plan
from ..maths.allocation import Loading
from .adaptation import RateAdapter
from .forecast import Forecaster
from .format import CODE_RATES, AirFormat
from .plans import exact_request, fast_request, new_request, shared_plan
from .refusals import count_refusal

# All in frames.
_FIRST_CHOICE = 4
_INTERVAL = 8
_EXACT_INTERVAL = 64
_LOSS_RUN = 3
_ASSUMED_LAG, _LONGEST_LAG = 20, 64
# How far the channel's spectrum must move, in dB RMS, before a new plan is worth its cost.
_FAST_DRIFT_DB, _EXACT_DRIFT_DB = 0.4, 1.5


def measured_paths(air: AirFormat, heard: reception) -> Paths:
    """The paths of a reception that has them, at the level at which they arrived.

    Their delays count from the first path, and their Dopplers from the carrier offset that
    acquisition removed. Time zero is the preamble's first symbol.
    """
    gains, delays, dopplers = map(np.array, zip(*heard.paths, strict=True))
    rate = air.frame.symbol_rate
    return Paths(gains * heard.report.found.level, delays / rate, dopplers * rate)


class Receiving(Protocol):
    """What a chooser needs of the receiver whose bursts it watches."""

    def request_paths(self) -> None: ...

    def add_plan(self, plan: Plan) -> None: ...


class PlanChooser:
    """Watches the receptions and says which plan the transmitter should use.

    The receiver knows a plan before its request leaves, so no request needs an answer. The request
    in force is repeated, which makes up for lost ones and shows that the receiver is still there.

    A channel that allows no plan leaves the old one in force, and adds to counts["refused"].
    """

    def __init__(
        self, air: AirFormat, receiver: Receiving, precoder: str, loading: Loading
    ) -> None:
        self.counts = {"requests": 0, "refused": 0}
        self._air = air
        self._receiver = receiver
        self._precoder = precoder
        self._loading = loading
        self._adapter = RateAdapter(air, loading.code_rate) if precoder == "auto" else None
        self._forecaster = Forecaster()
        self._session = secrets.randbits(32)
        self._request: bytes | None = None
        self._planned_for: tuple[Loading, NDArray] | None = None
        self._designing_for: tuple[Loading, NDArray] | None = None
        self._plan_id = 0
        self._losses = 0
        self._frames = 0
        self._due = _FIRST_CHOICE
        self._design_due = 0
        self._lag = _ASSUMED_LAG
        self._issued_at: dict[int, int] = {}

    def observe(self, heard: reception) -> None:
        report = heard.report
        if not (report.has_header and 0 < report.open_loop_sinr < np.inf):
            return
        self._frames += 1
        plan_id, delivered = report.header.plan_id, report.status == burst_status.ok
        # The errors found after decoding put right much of a burst's own measurement.
        correction = report.expected_evm / report.evm if delivered and report.evm > 0 else 1
        self._forecaster.add(correction * report.open_loop_sinr, correction * report.cell_snr)
        if plan_id in self._issued_at:
            self._lag = min(self._frames - self._issued_at[plan_id], _LONGEST_LAG)
            del self._issued_at[plan_id]
        judged = report.status != burst_status.undecoded
        if judged and self._is_as_asked(report.header):
            self._losses = 0 if delivered else self._losses + 1
        if self._adapter and judged and report.status != burst_status.unknown_plan:
            failing = self._losses >= _LOSS_RUN
            self._adapter.learn(report.header, delivered, failing)
            if failing:
                self._losses, self._due = 0, self._frames
        if self._precoder not in ("fast", "auto") and heard.paths:
            self._design(heard)

    def _is_as_asked(self, header: air_header) -> bool:
        if self._plan_id or header.plan_id or not self._planned_for:
            return bool(header.plan_id == self._plan_id != 0)
        asked, used = self._planned_for[0], CODE_RATES[header.rate_index]
        return bool((header.bits_per_symbol, used) == (asked.bits, asked.code_rate))

    def request(self) -> bytes | None:
        """The feedback to send now, if any is due."""
        if self._frames < self._due:
            return None
        self._due = self._frames + _INTERVAL
        try:
            self._choose()
        except NoPlan as error:
            self._refuse(error)
        return self._request

    def _choose(self) -> None:
        forecast = self._forecaster.forecast(self._lag + _INTERVAL // 2)
        loading = self._adapter.choose(forecast) if self._adapter else self._loading
        spectrum_db = 10 * np.log10(1 + forecast.cell_snr)
        drift = np.inf
        if self._planned_for and self._planned_for[0] == loading:
            drift = np.sqrt(np.mean((spectrum_db - self._planned_for[1]) ** 2))

        if self._adapter and loading.bits:
            if drift < np.inf:
                return
            self._issue(new_request("none", loading))
        elif self._precoder in ("fast", "auto"):
            if drift < _FAST_DRIFT_DB:
                return
            self._issue(fast_request(self._air, forecast.cell_snr, loading))
        else:
            # Losses alone show a plan that was designed from a damaged burst.
            stale = drift >= _EXACT_DRIFT_DB or self._losses >= _INTERVAL
            if not stale or self._frames < self._design_due:
                return
            self._design_due = self._frames + _EXACT_INTERVAL
            self._planned_for, self._designing_for = None, (loading, spectrum_db)
            self._receiver.request_paths()
            return
        self._planned_for = loading, spectrum_db

    def _refuse(self, error: NoPlan) -> None:
        count_refusal(self.counts, "refused", f"no new plan was asked for: {error}")

    def _design(self, heard: reception) -> None:
        try:
            if not np.isfinite(heard.paths).all():
                raise NoPlan("the burst that was measured is damaged")
            paths, snr = measured_paths(self._air, heard), float(heard.report.cell_snr.mean())
            self._issue(exact_request(self._air, self._precoder, paths, snr, self._loading))
            self._planned_for = self._designing_for
        except NoPlan as error:
            self._refuse(error)
        self._due = self._frames

    def _issue(self, request: plan_request) -> None:
        request.session, request.counter = self._session, (self.counts["requests"] + 1) % 2**32
        plan = shared_plan(self._air, request)
        if plan.id:
            self._receiver.add_plan(plan)
        if plan.id not in (0, self._plan_id):
            self._issued_at[plan.id] = self._frames
        self._plan_id, self._losses = plan.id, 0
        self.counts["requests"] += 1
        request.plan_id = plan.id
        self._request = request.pack()
