# SPDX-License-Identifier: GPL-3.0-or-later
"""The plan of each frame when both ends know the channel."""

from __future__ import annotations

import math
import threading
from fractions import Fraction

from .._blocks import frame_encoder
from ..maths import FrameConfig, Plan, Trace, check_loading, check_paths, design, noise_variance
from ..maths.allocation import DEFAULT_CODE_RATE, Loading
from ..maths.eigen import check_precoder, usable_modes
from .channel import Channel, ChannelSchedule

# Added in turn to the SNR that water-filling is told, until enough modes have power.
_SPREADING_DB = (*range(0, 100, 3), math.inf)


class PlanSchedule:
    """Called with a frame's number, gives the Plan for the paths that dd_channel gives that frame.

    It designs when first asked, and again whenever the paths differ. Where time runs on, it takes
    frames to follow each other without gaps. At an SNR so low that water-filling would leave a
    frame less than min_bytes, it spreads the power over more modes.
    """

    def __init__(
        self,
        frame: FrameConfig,
        channel: Channel,
        snr_db: float,
        precoder: str = "evd",
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction | float | str = DEFAULT_CODE_RATE,
        min_bytes: int = 1,
    ) -> None:
        code_rate = Fraction(code_rate).limit_denominator(1024)
        noise_variance(snr_db)
        check_precoder(precoder)
        check_loading(frame, modulation, target_rate, code_rate)
        self.frame = frame
        self.channel = ChannelSchedule.of(channel)
        self.snr_db = snr_db
        self._first_paths = self.channel.spec.paths(frame)
        check_paths(frame, self._first_paths.extremes())
        check_paths(frame, self._first_paths)
        self._precoder = precoder
        self._loading = (modulation, target_rate, code_rate)
        self._min_bytes = min_bytes
        self._lock = threading.Lock()
        self._recent: dict[tuple[int, int], Plan] = {}

    def __repr__(self) -> str:
        return f"{self._precoder} at {self.snr_db:g} dB"

    def __call__(self, frame_number: int) -> Plan:
        draw, elapsed = self.channel.locate(frame_number)
        if isinstance(self._first_paths, Trace):
            elapsed = self.channel.time_in_trace(frame_number)
        key = (draw, 0 if self._first_paths.is_static else elapsed)
        with self._lock:
            if key not in self._recent:
                # One earlier plan stays, for a receiver that shares the schedule and runs behind.
                self._recent = dict(list(self._recent.items())[-1:])
                self._recent[key] = self._design(*key)
            return self._recent[key]

    def _design(self, draw: int, elapsed: int) -> Plan:
        frame = self.frame
        paths = self.channel.spec.paths(frame, draw) if draw else self._first_paths
        seconds = elapsed * frame.frame_samples / frame.sample_rate
        modes = design(frame, paths.after(seconds), self._precoder)
        loading = Loading.of(frame, *self._loading, int(usable_modes(modes.gains).sum()))
        for extra_db in _SPREADING_DB:
            plan = modes.load(loading, self.snr_db, extra_db)
            if frame_encoder.capacity(plan) >= self._min_bytes:
                return plan
        raise ValueError(
            f"a frame of {plan.coded_bits} coded bits at rate {plan.code_rate} is too small for "
            "its headers and one byte: use a larger frame or more bits a symbol"
        )
