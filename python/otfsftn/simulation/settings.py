# SPDX-License-Identifier: GPL-3.0-or-later
"""What a system is told, and what follows from that whatever its scheme."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from .. import _kernels
from ..maths import ChannelSpec, FrameConfig, Paths
from ..maths.allocation import DEFAULT_CODE_RATE
from ..maths.channel_spec import OPTIONAL
from ..modem import AirFormat, Loopback
from ..modem.loopback import DEFAULT_FEEDBACK_DELAY
from .mapping import sweep_modulation_bits
from .trace_draws import TraceDraws

#: What the two ends may know of the channel: the truth, the transmitter's estimate, or what pilots
#: in the signal show.
CSI = ("perfect", "reciprocal", "estimated")
DEFAULT_ITERATIONS = 50
# The draws in which a channel of the user's is searched for its largest Doppler shift.
_PROBED_DRAWS = 64


class Usual(str):
    """A choice that the caller did not make, so that another scheme may make it otherwise."""


class Channel(Protocol):
    """A frozen dataclass that gives the paths of each draw, as ChannelSpec does."""

    @property
    def seed(self) -> int: ...

    @property
    def is_random(self) -> bool: ...

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class FixedPaths:
    """A channel that is not random, by value: a file may change, and a cluster may not have it."""

    gain_re: tuple[float, ...]
    gain_im: tuple[float, ...]
    delay_s: tuple[float, ...]
    doppler_hz: tuple[float, ...]
    seed: int
    drift_hz_s: tuple[float, ...] | None = field(default=None, metadata=OPTIONAL)
    is_random = False

    @classmethod
    def of(cls, paths: Paths, seed: int) -> FixedPaths:
        re, im = tuple(paths.gains.real), tuple(paths.gains.imag)
        drifts = tuple(paths.drifts) if paths.drifts.any() else None
        return cls(re, im, tuple(paths.delays), tuple(paths.dopplers), seed, drifts)

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths:
        gains = list(map(complex, self.gain_re, self.gain_im))
        return Paths(gains, self.delay_s, self.doppler_hz, self.drift_hz_s)


def draw_of(channel: Channel, frame: FrameConfig, draw: int, unit_power: bool) -> Paths:
    paths = channel.paths(frame, draw)
    seconds = channel.settle + channel.counted if isinstance(channel, TraceDraws) else None
    return paths.at_unit_power(seconds) if unit_power else paths


def name_of(function: Any) -> str:
    """What a message or a stored sweep calls a user's function, partial or callable object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__qualname__", type(function).__qualname__))


@dataclass(frozen=True)
class Settings:
    """The arguments of a `System`, before its scheme has checked them."""

    frame: FrameConfig = field(default_factory=FrameConfig)
    channel: Channel = field(default_factory=ChannelSpec)
    scheme: Any = "otfs-ftn"
    precoder: Any = "evd"
    model: str = "waveform"
    csi: str = Usual("perfect")
    modulation: str | None = None
    target_rate: float | None = None
    code_rate: Fraction = DEFAULT_CODE_RATE
    keep_rate: bool = False
    sounding_snr_db: float | None = None
    feedback_delay: float = DEFAULT_FEEDBACK_DELAY
    slot: int = 0
    guard: int = 0
    unit_power: bool = field(default=False, metadata=OPTIONAL)
    detector: Any = field(default=None, metadata=OPTIONAL)
    air_version: int | None = field(default=None, metadata=OPTIONAL)
    max_doppler: float | None = field(default=None, metadata=OPTIONAL)
    retries: int = field(default=0, metadata=OPTIONAL)
    prefix_kind: str | None = field(default=None, metadata=OPTIONAL)
    csi_age: float = field(default=0.0, metadata=OPTIONAL)
    predict: bool | None = field(default=None, metadata=OPTIONAL)
    iterations: int = field(default=DEFAULT_ITERATIONS, metadata=OPTIONAL)

    @property
    def symbol_bits(self) -> int:
        """The bits on each symbol that gets power, unless bits are loaded to a target rate."""
        return sweep_modulation_bits(self.modulation or "qpsk")

    @property
    def planned_modulation(self) -> str | None:
        """The modulation that a `Plan` is asked for. BPSK takes the powers of QPSK."""
        return "qpsk" if self.modulation == "bpsk" else self.modulation

    @property
    def uses_feedback(self) -> bool:
        """Whether the modem's receiver sends plan requests or acknowledgements back."""
        asks = self.precoder == "auto" or (self.csi == "estimated" and self.precoder != "none")
        return asks or self.retries > 0

    @property
    def sent_version(self) -> int:
        """The air format that the modem sends."""
        return self.air_version or int(_kernels.latest_air_version)

    def paths(self, draw: int = 0) -> Paths:
        """The paths of one draw, as this system meets them."""
        return draw_of(self.channel, self.frame, draw, self.unit_power)

    def extremes(self) -> Paths:
        """Paths with the longest delay and the largest Doppler shift that the draws have."""
        if hasattr(self.channel, "extremes"):
            return self.channel.extremes(self.frame)  # type: ignore[no-any-return]
        draws = range(_PROBED_DRAWS if self.channel.is_random else 1)
        fastest = max(np.abs(self.paths(draw).dopplers).max() for draw in draws)
        delays = self.paths().delays
        return Paths([1, 1], [delays.min(), delays.max()], [-fastest, fastest])

    def air_format(self) -> AirFormat:
        """The modem's burst for this frame, with a guard that covers the channel."""
        paths = self.extremes()
        pilots = self.slot, self.guard, self.sent_version, self.max_doppler
        air = AirFormat.covering(self.frame, paths, *pilots)
        air.check_paths(paths)
        return air

    def modem(self) -> Loopback:
        """A new modem with this system's settings."""
        loading = (self.modulation, self.target_rate, self.code_rate)
        feedback = (str(self.csi), self.feedback_delay + self.csi_age, self.retries)
        modem = Loopback(self.air_format(), self.precoder, *loading, *feedback)
        if self.predict is False:
            modem.receiver.set_tracking(False)
        return modem


def carried_on(system: Settings, known: Paths) -> Paths:
    """What is believed now, from the paths as they were known csi_age ago. A prediction turns each
    at the Doppler shift that it had then."""
    if not system.predict:
        return known
    return replace(known, drifts=np.zeros(len(known))).after(system.csi_age)
