# SPDX-License-Identifier: GPL-3.0-or-later
"""The shape of a burst."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, lru_cache
from numbers import Real
from typing import ClassVar

import numpy as np

from .._kernels import air_format, air_layout, latest_air_version, rules, transmitter
from ..maths.allocation import DEFAULT_CODE_RATE, modulation_bits
from ..maths.frame import FrameConfig, require_integer
from ..maths.paths import Paths
from ..maths.plan import Plan
from ..maths.short_dft import default_guard
from .air_basis import FINE_CODE_RATES, code_rates, open_loop_plan

LEAD_IN: int = transmitter.min_lead_in

# Pilots this far apart follow 7.5 kHz of Doppler.
_SLOT_SECONDS = 1 / 30e3
_LONGEST_SLOT = 512
# Pilots for each cycle of the largest Doppler shift. Two are the least, and leave no room to tell a
# shift from its alias.
_PILOTS_PER_CYCLE = 2.3
_MAX_SLOT, _SYMBOLS_PER_SPARE = 1024, 64


def air_code_rate(code_rate: Fraction | float | str, version: int = latest_air_version) -> Fraction:
    """The rate of this air format that a fraction, a float or a text such as "3/4" stands for."""
    known = code_rates(version)
    with suppress(ValueError, ArithmeticError):
        if (rate := Fraction(code_rate).limit_denominator(1024)) in known:
            return rate
    rates = ", ".join(map(str, sorted(known)))
    raise ValueError(f"in air format {version} the code rate is one of {rates}, not {code_rate}")


@cache
def rate_index(code_rate: Fraction) -> int:
    return FINE_CODE_RATES.index(air_code_rate(code_rate))


@dataclass(frozen=True)
class AirFormat:
    """A frame with the pilots that it needs on the air. Both ends must be given the same frame and
    guard, and for version 1 the same slot.

    guard is the silence each side of a pilot, and so the longest delay that is measured. slot is
    the payload between two pilots. Both are in symbols, and 0 picks one that suits EVA at 7.5 kHz.

    The rest is for a transmitter, since a receiver learns it from the air. version is that of the
    air format. max_doppler, in Hz, spaces the pilots as far as that Doppler shift allows, in place
    of slot. layout is a slot and whether it has spares, as a plan request asks. Version 1 has
    neither.
    """

    #: The longest guard, in symbols.
    MAX_GUARD: ClassVar[int] = air_format.max_guard
    #: The largest M·N.
    MAX_SYMBOLS: ClassVar[int] = air_format.max_symbols

    frame: FrameConfig = field(default_factory=FrameConfig)
    slot: int = 0
    guard: int = 0
    version: int = latest_air_version
    max_doppler: float | None = None
    layout: tuple[int, bool] | None = None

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
        require_integer("the slot", self.slot, 1, _MAX_SLOT)
        require_integer("the air format's version", self.version, 1, latest_air_version)
        if self.max_doppler is not None:
            self._check_max_doppler(self.max_doppler)
        _kernel(self)

    def _check_max_doppler(self, doppler: float) -> None:
        if not rules.has_head[self.version]:
            raise ValueError("the largest Doppler shift needs air format 2: give version 1 a slot")
        most = self.frame.symbol_rate / (_PILOTS_PER_CYCLE * self._pilot_spacing(2 * self.cell))
        if not (isinstance(doppler, Real) and 0 <= doppler <= most):
            raise ValueError(
                f"the largest Doppler shift must be from 0 to {math.floor(most)} Hz with this "
                f"frame and guard, not {doppler!r}"
            )

    def _pilot_spacing(self, slot: int) -> float:
        return slot * (1 + 1 / _SYMBOLS_PER_SPARE) + 2 * max(self.guard, air_format.least_zone) + 1

    def slot_for(self, doppler: float) -> int:
        """The longest slot whose pilots follow this shift in Hz, or else the least."""
        cycles = doppler / self.frame.symbol_rate
        slots = range(_MAX_SLOT, 2 * self.cell, -self.cell)
        fitting = (s for s in slots if _PILOTS_PER_CYCLE * cycles * self._pilot_spacing(s) <= 1)
        return next(fitting, 2 * self.cell)

    def laid_out(self, layout: air_layout) -> AirFormat:
        """The same link in the layout of a header or a plan request."""
        return _laid_out(self, layout.version, layout.slot, layout.spares)

    @staticmethod
    def of(shape: FrameConfig | AirFormat) -> AirFormat:
        """The format itself, or a frame's default format."""
        return shape if isinstance(shape, AirFormat) else AirFormat(shape)

    @staticmethod
    def covering(
        frame: FrameConfig,
        paths: Paths,
        slot: int = 0,
        guard: int = 0,
        version: int = latest_air_version,
        max_doppler: float | None = None,
    ) -> AirFormat:
        """Unless it is given, the guard grows to what these paths need, as far as it can."""
        needed = min(math.ceil(paths.delay_range[1] * frame.symbol_rate) + 1, AirFormat.MAX_GUARD)
        return AirFormat(
            frame, slot, guard or max(default_guard(frame), needed), version, max_doppler
        )

    @property
    def kernel(self) -> air_format:
        """The same layout as the C++ kernels take it."""
        return _kernel(self)

    @property
    def cell(self) -> int:
        """The size of the short DFTs of `fast`."""
        return int(air_format.cell_size(self.guard))

    @property
    def payload_runs(self) -> list[tuple[int, int]]:
        """Where each slot's payload starts, in symbols from the preamble, and its length."""
        return list(zip(self.kernel.payload_starts, self.kernel.slot_payloads, strict=True))

    @property
    def burst_samples(self) -> int:
        """Of a burst of one frame, with the shortest lead-in."""
        return int(LEAD_IN + self.kernel.sent_symbols) * self.frame.sps

    @property
    def longest_burst_samples(self) -> int:
        """Of a burst with the most frames, pilots and control, and the shortest lead-in."""
        shape = self.laid_out(air_layout(self.version, 2 * self.cell, True)).kernel
        symbols = LEAD_IN + shape.burst_symbols(shape.max_frames)
        if rules.has_control[self.version]:
            longest = (shape.max_frames, 1), (0, shape.max_control_blocks)
            symbols = LEAD_IN + max(shape.burst_symbols(*parts) for parts in longest)
        return int(symbols) * self.frame.sps

    @property
    def code_rates(self) -> tuple[Fraction, ...]:
        """Those that this version can name, by their number on the air."""
        return code_rates(self.version)

    @property
    def backoff_db(self) -> float:
        """The usual back-off, at which about one sample in a million is clipped."""
        return float(rules.backoff_db[self.version])

    @property
    def burst_seconds(self) -> float:
        """The duration of burst_samples."""
        return self.burst_samples / self.frame.sample_rate

    def check_paths(self, paths: Paths) -> None:
        """Raise ValueError for a delay that the pilots cannot measure."""
        delays = np.multiply(paths.delay_range, self.frame.symbol_rate)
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
        """The plan of `none`, with this modulation on every symbol."""
        return open_loop_plan(
            self, modulation_bits(modulation), air_code_rate(code_rate, self.version)
        )


@lru_cache(maxsize=256)
def _laid_out(air: AirFormat, version: int, slot: int, spares: bool) -> AirFormat:
    layout = (slot, spares) if rules.has_head[version] else None
    return replace(air, version=version, max_doppler=None, layout=layout)


# Plans belong to one link, so equal formats must share it.
@cache
def _link(frame: FrameConfig, slot: int, guard: int) -> air_format:
    return air_format(frame.M, frame.N, frame.pulse_taps(), frame.sps, slot, guard)


@cache
def _kernel(air: AirFormat) -> air_format:
    link = _link(air.frame, air.slot, air.guard)
    if not rules.has_head[air.version]:
        return link
    slot = air.slot if air.max_doppler is None else air.slot_for(air.max_doppler)
    return air_format(link, air_layout(air.version, *(air.layout or (slot, True))))
