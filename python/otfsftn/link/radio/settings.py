# SPDX-License-Identifier: GPL-3.0-or-later
"""What is asked of a radio, and the checks that it took it. Drivers take the nearest they can."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

# Small parts of the clock and carrier offsets that the receiver tolerates.
RATE_TOLERANCE = 5e-6
_TUNING_TOLERANCE_HZ = 1e3
_LOCK_SECONDS = 2.0


def require_listed(kind: str, name: str, names: Sequence[str]) -> str:
    if name not in names:
        raise ValueError(f"the radio's {kind} are {', '.join(names) or 'fixed'}, not {name!r}")
    return name


@dataclass(frozen=True)
class Settings:
    """Rates and frequencies are in Hz and the gain in dB. None leaves the radio's own choice."""

    sample_rate: float
    frequency: float
    gain: float = 0.0
    antenna: str | None = None
    lo_offset: float = 0.0
    clock_source: str | None = None
    time_source: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.frequency < math.inf:
            raise ValueError("a radio needs its centre frequency, a positive number of hertz")
        if not abs(self.lo_offset) < self.frequency:
            raise ValueError(f"the LO offset must be less than the frequency, not {self.lo_offset}")

    def require_gain(self, low: float, high: float) -> float:
        if not low <= self.gain <= high:
            raise ValueError(
                f"the radio's gain must be from {low:g} to {high:g} dB, not {self.gain:g}"
            )
        return self.gain

    def require_rate(self, given: float, advised: float, other_way: str = "") -> None:
        if not math.isclose(given, self.sample_rate, rel_tol=RATE_TOLERANCE):
            raise ValueError(
                f"the radio gives {given:.9g} samples/s, not the frame's {self.sample_rate:.9g}: "
                f"multiply the spacing by {advised / self.sample_rate:.9g} at both ends{other_way}"
            )

    def require_frequency(self, given: float, oscillator: float | None = None) -> None:
        # An oscillator moves in steps, which the digital shift makes up for.
        missed = oscillator and abs(oscillator - self.frequency - self.lo_offset)
        if abs(given - self.frequency) > _TUNING_TOLERANCE_HZ:
            offset = f" with an LO offset of {self.lo_offset:g} Hz" if self.lo_offset else ""
            raise ValueError(
                f"the radio cannot tune to {self.frequency:g} Hz{offset}; "
                f"its nearest is {given:g} Hz"
            )
        if self.lo_offset and missed and missed > abs(self.lo_offset) / 2:
            raise ValueError(
                f"the radio's oscillator stays at {oscillator:g} Hz: try another LO offset"
            )

    def await_lock(self, locked: Callable[[], bool]) -> None:
        """locked reads the sensor ref_locked, which on some radios ignores the internal clock."""
        deadline = time.monotonic() + _LOCK_SECONDS
        while self.clock_source != "internal" and not locked():
            if time.monotonic() > deadline:
                raise ValueError(
                    f"the radio does not lock to the clock source {self.clock_source!r}: "
                    "check the reference and its cable"
                )
            time.sleep(0.05)
