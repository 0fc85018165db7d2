# SPDX-License-Identifier: GPL-3.0-or-later
"""One transmitter, channel and receiver: what a single curve measures."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from .. import _kernels
from ..maths import (
    MODULATIONS,
    PRECODERS,
    ChannelSpec,
    FrameConfig,
    Paths,
    check_loading,
    check_paths,
    noise_variance,
)
from ..maths.allocation import DEFAULT_CODE_RATE
from ..modem import AIR_PRECODERS, AirFormat, Loopback
from ..modem.loopback import DEFAULT_FEEDBACK_DELAY

OTFS_SCHEMES = ("otfs-ftn", "nyquist", "rectangular")
STATIC_SCHEMES = ("evd-ftn", "evd-ftn-slots")
OPEN_LOOP_SCHEMES = ("dmftn", "ofdm")
YARDSTICKS = ("nr-ofdm", "capacity")
SCHEMES = (*OTFS_SCHEMES, *STATIC_SCHEMES, *OPEN_LOOP_SCHEMES, *YARDSTICKS)
CSI = ("perfect", "reciprocal", "estimated")
# Marks a field that is stored only where it is set, so that results from before it still resume.
OPTIONAL = {"optional": True}

# In s. Every point of every draw waits this long, in simulated bursts, for its loop to close.
_LONGEST_FEEDBACK_DELAY = 1
# The packing ratio and roll-off that a scheme fixes.
_PULSES: dict[str, dict] = {
    "nyquist": {"alpha": 1.0},
    "rectangular": {"alpha": 1.0, "beta": 0.0},
    "ofdm": {"alpha": 1.0, "beta": 0.0},
}


class Channel(Protocol):
    """A frozen dataclass that gives the paths of each draw, as ChannelSpec does."""

    @property
    def seed(self) -> int: ...

    @property
    def is_random(self) -> bool: ...

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths: ...


@dataclass(frozen=True)
class _FixedPaths:
    """A channel that is not random, by value: a file may change, and a cluster may not have it."""

    gain_re: tuple[float, ...]
    gain_im: tuple[float, ...]
    delay_s: tuple[float, ...]
    doppler_hz: tuple[float, ...]
    seed: int
    is_random = False

    @classmethod
    def of(cls, paths: Paths, seed: int) -> _FixedPaths:
        re, im = tuple(paths.gains.real), tuple(paths.gains.imag)
        return cls(re, im, tuple(paths.delays), tuple(paths.dopplers), seed)

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths:
        return Paths(list(map(complex, self.gain_re, self.gain_im)), self.delay_s, self.doppler_hz)


@dataclass(frozen=True)
class System:
    """The fields are the flags of `otfsftn sweep`. The channel's seed also seeds data and noise.

    With one modulation, a mode that water-filling turns off carries no bits, so the rate falls
    with the SNR. With `keep_rate` its bits are erased instead. `sounding_snr_db` is the SNR of the
    burst from which a transmitter estimates the channel; by default it is the SNR of the data.
    `unit_power` scales each draw so that the powers of its paths add up to 1.
    """

    frame: FrameConfig = field(default_factory=FrameConfig)
    channel: Channel = field(default_factory=ChannelSpec)
    scheme: str = "otfs-ftn"
    precoder: str = "evd"
    model: str = "waveform"
    csi: str = "perfect"
    modulation: str | None = None
    target_rate: float | None = None
    code_rate: Fraction = DEFAULT_CODE_RATE
    keep_rate: bool = False
    sounding_snr_db: float | None = None
    feedback_delay: float = DEFAULT_FEEDBACK_DELAY
    slot: int = 0
    guard: int = 0
    unit_power: bool = field(default=False, metadata=OPTIONAL)

    def __post_init__(self) -> None:
        for name, choices in (
            ("scheme", SCHEMES),
            ("precoder", AIR_PRECODERS),
            ("csi", CSI),
        ):
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"the {name} is one of {', '.join(choices)}, not {value!r}")
        object.__setattr__(self, "frame", replace(self.frame, **_PULSES.get(self.scheme, {})))
        object.__setattr__(self, "code_rate", Fraction(self.code_rate).limit_denominator(1024))
        paths = self.channel.paths(self.frame)
        if not self.channel.is_random:
            object.__setattr__(self, "channel", _FixedPaths.of(paths, self.channel.seed))
        check_paths(self.frame, paths, self.model)
        check_loading(self.frame, self.modulation, self.target_rate, self.code_rate)
        if self.sounding_snr_db is not None:
            noise_variance(self.sounding_snr_db)
        if not 0 <= self.feedback_delay <= _LONGEST_FEEDBACK_DELAY:
            raise ValueError(
                f"the feedback delay must be from 0 to {_LONGEST_FEEDBACK_DELAY} s, "
                f"not {self.feedback_delay}"
            )
        self._check_combination()

    @property
    def uses_modem(self) -> bool:
        """Whether the frames are the modem's bursts, with preamble, header and pilots."""
        as_in_paper = self.precoder in PRECODERS and self.csi != "estimated"
        return self.scheme in OTFS_SCHEMES and not as_in_paper

    @property
    def runs_in_time(self) -> bool:
        """Whether the channel's time runs on from frame to frame."""
        return self.uses_modem or self.scheme in YARDSTICKS

    @property
    def uses_feedback(self) -> bool:
        return self.precoder == "auto" or (self.csi == "estimated" and self.precoder != "none")

    @property
    def varies_between_draws(self) -> bool:
        """Whether the frames of one draw share something random: paths, an estimate or a plan."""
        return self.channel.is_random or self.csi == "reciprocal" or self.runs_in_time

    def paths(self, draw: int = 0) -> Paths:
        paths = self.channel.paths(self.frame, draw)
        if not self.unit_power:
            return paths
        return Paths(paths.gains / np.linalg.norm(paths.gains), paths.delays, paths.dopplers)

    def air_format(self) -> AirFormat:
        """The modem's burst for this frame, with a guard that covers the channel."""
        paths = self.paths()
        air = AirFormat.covering(self.frame, paths, self.slot, self.guard)
        air.check_paths(paths)
        return air

    def modem(self) -> Loopback:
        loading = (self.modulation, self.target_rate, self.code_rate)
        return Loopback(self.air_format(), self.precoder, *loading, self.csi, self.feedback_delay)

    def check_payload(self) -> None:
        """Raise ValueError if a frame could not hold one byte on any channel."""
        coded_bits = self.frame.symbols * MODULATIONS[self.modulation or "qpsk"]
        if self.target_rate is not None:
            coded_bits = math.ceil(self.target_rate * self.frame.time_bandwidth / self.code_rate)
        if not _kernels.frame_codec.capacity(coded_bits, self.code_rate):
            raise ValueError(
                f"a frame of {coded_bits} coded bits at rate {self.code_rate} is too small for a "
                "checksum and one byte"
            )

    def _check_combination(self) -> None:
        benchmark = self.scheme not in OTFS_SCHEMES
        open_loop = self.scheme in OPEN_LOOP_SCHEMES
        yardstick = self.scheme in YARDSTICKS
        rate_given = self.code_rate != DEFAULT_CODE_RATE
        conflicts = {
            f"the yardstick {self.scheme} takes no precoder, CSI, target rate or keep_rate": (
                yardstick
                and (self.precoder, self.csi, self.target_rate, self.keep_rate)
                != (System.precoder, System.csi, None, False)
            ),
            "the capacity has no modulation or code rate": (
                self.scheme == "capacity" and (self.modulation is not None or rate_given)
            ),
            "nr-ofdm finds its own code rate, unless it is given a modulation too": (
                self.scheme == "nr-ofdm" and self.modulation is None and rate_given
            ),
            f"the benchmark {self.scheme} has no form with {self.csi} CSI": (
                benchmark and self.csi != "perfect"
            ),
            f"the benchmark {self.scheme} has no form with the precoder {self.precoder}": (
                benchmark and self.precoder not in (("evd", "none") if open_loop else PRECODERS)
            ),
            f"{self.scheme} is open loop, so it cannot load bits to a target rate": (
                open_loop and self.target_rate is not None
            ),
            "dmftn is differential QPSK between subcarriers: it needs qpsk, and M of 2 or more": (
                self.scheme == "dmftn"
                and (self.modulation not in (None, "qpsk") or self.frame.M < 2)
            ),
            "keep_rate applies to the paper's frame with one modulation, not to bit loading": (
                self.keep_rate and (self.target_rate is not None or self.uses_modem)
            ),
            f"reciprocal CSI needs an exact precoder; {self.precoder} takes estimated CSI": (
                self.csi == "reciprocal" and self.uses_modem
            ),
            "a sounding SNR needs reciprocal CSI": (
                self.sounding_snr_db is not None and self.csi != "reciprocal"
            ),
        }
        for message, applies in conflicts.items():
            if applies:
                raise ValueError(message)
