# SPDX-License-Identifier: GPL-3.0-or-later
"""The shape of a burst."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import ClassVar

from .._kernels import air_format, transmitter
from ..maths.allocation import DEFAULT_CODE_RATE, modulation_bits
from ..maths.frame import FrameConfig, require_integer
from ..maths.paths import Paths
from ..maths.plan import Plan
from ..maths.short_dft import default_guard
from .air_basis import CODE_RATES, open_loop_plan

LEAD_IN: int = transmitter.min_lead_in

# Pilots this far apart follow 7.5 kHz of Doppler.
_SLOT_SECONDS = 1 / 30e3
_LONGEST_SLOT = 512


def air_code_rate(code_rate: Fraction | float | str) -> Fraction:
    """The one of CODE_RATES that a fraction, a float or a text such as "3/4" stands for."""
    with suppress(ValueError, ArithmeticError):
        if (rate := Fraction(code_rate).limit_denominator(1024)) in CODE_RATES:
            return rate
    rates = ", ".join(map(str, CODE_RATES))
    raise ValueError(f"over the air the code rate is one of {rates}, not {code_rate}")


def rate_index(code_rate: Fraction) -> int:
    return CODE_RATES.index(air_code_rate(code_rate))


@dataclass(frozen=True)
class AirFormat:
    """A frame with the pilots that it needs on the air. Both ends must be given the same.

    guard is the silence each side of a pilot, and so the longest delay that is measured. slot is
    the payload between two pilots. Both are in symbols, and 0 picks one that suits EVA at 7.5 kHz.
    """

    MAX_GUARD: ClassVar[int] = air_format.max_guard

    frame: FrameConfig = field(default_factory=FrameConfig)
    slot: int = 0
    guard: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.frame, FrameConfig) or self.frame.overpacked:
            raise ValueError(f"the frame must be a FrameConfig, not {self.frame!r}")
        rate = self.frame.symbol_rate
        if self.guard == 0:
            object.__setattr__(self, "guard", default_guard(self.frame))
        require_integer("the guard", self.guard, 4, self.MAX_GUARD)
        if self.slot == 0:
            unit = 2 * self.cell
            wanted = min(max(_SLOT_SECONDS * rate, 64), _LONGEST_SLOT)
            object.__setattr__(self, "slot", unit * max(round(wanted / unit), 1))
        require_integer("the slot", self.slot, 1, 1024)
        _kernel(self)

    @staticmethod
    def of(shape: FrameConfig | AirFormat) -> AirFormat:
        return shape if isinstance(shape, AirFormat) else AirFormat(shape)

    @staticmethod
    def covering(frame: FrameConfig, paths: Paths, slot: int = 0, guard: int = 0) -> AirFormat:
        """Unless it is given, the guard grows to what these paths need, as far as it can."""
        needed = min(math.ceil(paths.delays.max() * frame.symbol_rate) + 1, AirFormat.MAX_GUARD)
        return AirFormat(frame, slot, guard or max(default_guard(frame), needed))

    @property
    def kernel(self) -> air_format:
        return _kernel(self)

    @property
    def cell(self) -> int:
        """The size of the short DFTs of `fast`."""
        return int(air_format.cell_size(self.guard))

    @property
    def payload_runs(self) -> list[tuple[int, int]]:
        """Where each slot's payload starts, in symbols from the preamble, and its length."""
        ends = zip(self.kernel.pilots[1:], self.kernel.slot_payloads, strict=True)
        return [(pilot - self.guard - length, length) for pilot, length in ends]

    @property
    def burst_samples(self) -> int:
        """With the shortest lead-in."""
        return int(LEAD_IN + self.kernel.sent_symbols) * self.frame.sps

    @property
    def burst_seconds(self) -> float:
        return self.burst_samples / self.frame.sample_rate

    def check_paths(self, paths: Paths) -> None:
        """Raise ValueError for a delay that the pilots cannot measure."""
        delays = paths.delays * self.frame.symbol_rate
        if not 0 <= delays.min() <= delays.max() <= self.guard:
            raise ValueError(
                f"the paths' delays, {delays.min():.4g} to {delays.max():.4g} symbols, are beyond "
                f"the guard, which allows 0 to {self.guard} and can be up to {self.MAX_GUARD}"
            )

    def goodput(self, payload_bytes: float, bursts: int) -> float:
        """Bit/s/Hz of the occupied band over the whole of these bursts."""
        return 8 * payload_bytes / (max(bursts, 1) * self.burst_seconds * self.frame.bandwidth)

    def open_loop_plan(
        self, modulation: str = "qpsk", code_rate: Fraction = DEFAULT_CODE_RATE
    ) -> Plan:
        return open_loop_plan(self, modulation_bits(modulation), air_code_rate(code_rate))


# Plans belong to one kernel object, so equal formats must share it.
@cache
def _kernel(air: AirFormat) -> air_format:
    frame = air.frame
    return air_format(frame.M, frame.N, frame.pulse_taps(), frame.sps, air.slot, air.guard)
