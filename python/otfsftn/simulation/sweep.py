# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep measures, and when it stops."""

from __future__ import annotations

import dataclasses
import inspect
import math
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .. import __version__
from ..maths import noise_variance
from ..maths.channel_spec import OPTIONAL
from ..maths.frame import require_integer
from .run import Run
from .schemes import scheme_of
from .schemes.rivals.detectors import FrameDetector
from .schemes.rivals.waveforms import LinearWaveform
from .settings import FixedPaths, Usual, name_of
from .system import System
from .trace_draws import UNSTORED, TraceDraws

MAX_SNRS = 1000
_MAX_COUNT = 100_000
# In s. A draw is one task, which cannot be resumed midway.
_LONGEST_RUN = 60


@dataclass(frozen=True)
class Sweep:
    """Systems over a list of SNRs. A point is one system at one SNR.

    Systems with the same seed see the same paths, data and noise, and share designs where they can.

    Args:
        systems: The systems, by label.
        snr_db: The SNRs σx²/σ0², in dB.
        frames: The frames that each draw carries at each SNR; 0 for the information rate alone.
        errors: The frame errors at which a point stops, or None to give every point max_draws.
        min_draws: The draws before a point may stop.
        max_draws: The draws at which it stops in any case. A trace may have fewer.
        information_rate: Whether to find it in the modem and the rival waveforms, where it costs.
        duration: In the modem and the yardsticks, the seconds of each draw that are counted, in
            place of frames.
        settle: There also, the seconds before the count begins.
        per_bit: Whether snr_db holds Eb/N0, which `System.snr_for` turns into each system's SNR.
    """

    systems: Mapping[str, System]
    snr_db: Sequence[float]
    frames: int = 10
    errors: int | None = 100
    min_draws: int = 20
    max_draws: int = 100
    information_rate: bool = True
    duration: float | None = dataclasses.field(default=None, metadata=OPTIONAL)
    settle: float | None = dataclasses.field(default=None, metadata=OPTIONAL)
    per_bit: bool = dataclasses.field(default=False, metadata=OPTIONAL)

    def __post_init__(self) -> None:
        snrs = tuple(float(snr) + 0.0 for snr in self.snr_db)  # adding zero turns -0.0 into 0.0
        object.__setattr__(self, "snr_db", snrs)
        object.__setattr__(self, "systems", dict(self.systems))
        require_integer("the number of SNRs", len(snrs), 1, MAX_SNRS)
        for snr in snrs:
            noise_variance(snr)
            if snrs.count(snr) > 1:
                raise ValueError(f"the SNR of {snr:g} dB is listed twice")
        if not self.systems:
            raise ValueError("a sweep needs at least one system")
        for label in self.systems:
            # Anything else could break a line of the CSV, or be run as a spreadsheet's formula.
            if not (label.isprintable() and label[:1].isalnum()):
                raise ValueError(
                    f"a label is one line that begins with a letter or digit: {label!r}"
                )
        require_integer("the frames per draw", self.frames, 0, _MAX_COUNT)
        require_integer("the least number of draws", self.min_draws, 1, _MAX_COUNT)
        require_integer("the greatest number of draws", self.max_draws, 1, _MAX_COUNT)
        if not (self.frames or self.information_rate):
            raise ValueError("with no frames and no information rate there is nothing to measure")
        if self.frames:
            for system in self.systems.values():
                system.check_payload()
        if self.errors is not None:
            require_integer("the number of errors", self.errors, 1, _MAX_COUNT**2)
        self._check_times()
        object.__setattr__(self, "_wanted_draws", self.max_draws)
        self._cut_traces()
        for label in self.systems:
            for snr in self.snrs_of(label):
                noise_variance(snr)

    def snrs_of(self, label: str) -> list[float]:
        """The σx²/σ0², in dB, of each of a system's points."""
        return list(map(self.systems[label].snr_for, self.snr_db) if self.per_bit else self.snr_db)

    def _check_times(self) -> None:
        if self.duration is not None and not 0 < self.duration <= _LONGEST_RUN:
            raise ValueError(
                f"the duration must be above 0 and at most {_LONGEST_RUN} s, not {self.duration}"
            )
        if self.settle is not None and not 0 <= self.settle <= _LONGEST_RUN:
            raise ValueError(
                f"the time to settle must be from 0 to {_LONGEST_RUN} s, not {self.settle}"
            )
        if self.duration is not None and not self.frames:
            raise ValueError("a duration sends frames, so it cannot go with 0 frames")
        timeless = [label for label, system in self.systems.items() if not system.runs_in_time]
        if timeless and (self.duration, self.settle) != (None, None):
            raise ValueError(
                "a duration or a time to settle needs the modem or a yardstick: "
                f"in {timeless[0]!r} every frame of a draw meets the same channel"
            )

    def _cut_traces(self) -> None:
        """All systems meet the same stretches, which are as long as the slowest needs."""
        traced = {k: s for k, s in self.systems.items() if isinstance(s.channel, TraceDraws)}
        if not traced:
            return
        run = Run(self.frames, self.duration, self.settle)
        spans = np.max([scheme_of(s).seconds(s, run) for s in traced.values()], axis=0)
        history = max(system.csi_age for system in traced.values())
        systems, most = dict(self.systems), self.max_draws
        for label, system in traced.items():
            assert isinstance(system.channel, TraceDraws)
            draws = system.channel.cut(history, *map(float, spans))
            systems[label] = dataclasses.replace(system, channel=draws)
            most = min(most, draws.count)
        object.__setattr__(self, "systems", systems)
        # A stretch that came twice would make the intervals too narrow.
        object.__setattr__(self, "max_draws", most)

    def stops(self, draws: int, frame_errors: float) -> bool:
        """Whether a point with these counts is finished."""
        enough = self.errors is not None and frame_errors >= self.errors
        return draws >= self.max_draws or (enough and draws >= self.min_draws)

    def parameters(self) -> dict[str, Any]:
        """Everything that the counts depend on, as JSON values."""
        described = {"version": __version__, "order": list(self.systems), **_describe(self)}
        for label, system in self.systems.items():
            # Version 0.1.0 had air format 1 alone, and stored no word of it.
            described["systems"][label].pop("air_version", None)
            if self._depends_on_air(system) and system.sent_version != 1:
                described["systems"][label]["air_version"] = system.sent_version
        return described

    def _depends_on_air(self, system: System) -> bool:
        """The modem's information rate does not, and a yardstick's does, through the power."""
        return system.runs_in_time and bool(self.frames or not system.uses_modem)

    def continuing(self, stored: Mapping[str, Any]) -> Sweep:
        """This sweep, where the systems that name no air format have that of the stored parameters.

        A system that is new takes the format of those that are stored, so that all compare. A
        sweep that was stored with the first snapshot of a trace goes on with that.
        """
        versions = {
            label: described.get("air_version", 1)
            for label, described in stored["systems"].items()
            if isinstance(described, Mapping)
            and label in self.systems
            and self._depends_on_air(self.systems[label])
        }
        systems, usual = dict(self.systems), next(iter(versions.values()), None)
        for label, system in self.systems.items():
            if self._depends_on_air(system) and system.air_version is None:
                # The journal names the difference if a stored system cannot have that format.
                with suppress(ValueError):
                    systems[label] = dataclasses.replace(
                        system, air_version=versions.get(label, usual)
                    )
        if any(map(_has_fixed_paths, stored["systems"].values())):
            systems = {label: _at_first_snapshot(system) for label, system in systems.items()}
        return dataclasses.replace(self, systems=systems, max_draws=vars(self)["_wanted_draws"])


def _has_fixed_paths(described: Any) -> bool:
    channel = described.get("channel") if isinstance(described, Mapping) else None
    return isinstance(channel, Mapping) and "gain_re" in channel


def _at_first_snapshot(system: System) -> System:
    """Version 0.2.0 read no more of a trace."""
    if not isinstance(channel := system.channel, TraceDraws):
        return system
    first = FixedPaths.of(channel.played.cue.stored.first, channel.seed)
    return dataclasses.replace(system, channel=first)


def _describe_function(function: Any) -> str:
    """Its name and, for a user's own, a checksum of its text if that can be found."""
    plain = getattr(function, "func", function)
    plain = plain if inspect.isroutine(plain) else type(plain)
    if (plain.__module__ or "").startswith(__package__):
        return name_of(function)
    try:
        return f"{name_of(function)} {zlib.crc32(inspect.getsource(plain).encode()):08x}"
    except (OSError, TypeError):
        return name_of(function)


def _describe(value: Any) -> Any:
    if isinstance(value, LinearWaveform | FrameDetector):
        # Other attributes may be large, or may be caches. The first draw is done again for those.
        plain = {k: v for k, v in vars(value).items() if isinstance(v, str | int | float | None)}
        own = {name: item for name, item in plain.items() if not name.startswith("_")}
        return {"class": _describe_function(value), **_describe(own)}
    if callable(value):
        return _describe_function(value)
    if dataclasses.is_dataclass(value):
        value = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.metadata != UNSTORED
            and (field.metadata != OPTIONAL or getattr(value, field.name) != field.default)
        }
    if isinstance(value, Mapping):
        return {name: _describe(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_describe(item) for item in value]
    if value is None or isinstance(value, bool | str):
        return str(value) if isinstance(value, Usual) else value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return float(value)
    return str(value)
