# SPDX-License-Identifier: GPL-3.0-or-later
"""The open-loop plans that a station picks by itself, from the SNR that its peer reports."""

from __future__ import annotations

from fractions import Fraction

from ...maths import Plan
from ...maths.allocation import modulation_bits
from ..adaptation import is_usable, sturdiest_plan
from ..format import AirFormat
from ..thresholds import threshold_db

_RUNGS = [
    ("qpsk", Fraction(1, 2)),
    ("qpsk", Fraction(3, 4)),
    ("16qam", Fraction(1, 2)),
    ("16qam", Fraction(3, 4)),
    ("64qam", Fraction(2, 3)),
    ("64qam", Fraction(5, 6)),
]
# On EVA, open loop needs up to 5 dB more than a flat channel does. The rest is for fading.
_MARGIN_DB = 7


class Ladder:
    """Light traffic leaves airtime unused, and would wait a round trip for a repair. So it goes at
    a safe rate with all the pilots, and not under the plan that `auto` asks for."""

    def __init__(self, air: AirFormat) -> None:
        if not (lowest := sturdiest_plan(air)):
            raise ValueError(f"a frame of {air.frame.symbols} symbols is too small for a station")
        self._plans, self._needs_db = [lowest], [-float("inf")]
        for modulation, rate in _RUNGS:
            if is_usable((bits := modulation_bits(modulation)) * air.frame.symbols, rate):
                self._plans.append(air.open_loop_plan(modulation, rate))
                self._needs_db.append(threshold_db(bits, rate) + _MARGIN_DB)
        self._allowed, self._burst_frames = 1, air.kernel.max_frames

    def set_snr(self, snr_db: float) -> None:
        self._allowed = sum(need <= snr_db for need in self._needs_db)

    @property
    def top(self) -> Plan:
        """The fastest that is safe."""
        return self._plans[self._allowed - 1]

    def is_light(self, size: int) -> bool:
        """Whether one burst holds so many bytes."""
        return bool(size <= self._burst_frames * self.top.payload_bytes)

    def plan_for(self, size: int) -> Plan:
        """The slowest of which a frame holds so many bytes, or else the top."""
        return next((p for p in self._plans[: self._allowed] if p.payload_bytes >= size), self.top)
