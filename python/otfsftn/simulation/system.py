# SPDX-License-Identifier: GPL-3.0-or-later
"""One transmitter, channel and receiver: what a single curve measures."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from .. import _kernels
from ..maths import (
    PRECODERS,
    ChannelSpec,
    FrameConfig,
    Paths,
    check_loading,
    check_paths,
    noise_variance,
)
from ..maths.allocation import DEFAULT_CODE_RATE
from ..maths.channel_spec import OPTIONAL
from ..maths.frame import require_integer
from ..maths.model import check_exact_size
from ..modem import AIR_PRECODERS, AirFormat, Loopback
from ..modem.loopback import DEFAULT_FEEDBACK_DELAY
from ..modem.plans import MAX_RETRIES
from .mapping import sweep_modulation_bits
from .plugins import Detector

OTFS_SCHEMES = ("otfs-ftn", "nyquist", "rectangular")
STATIC_SCHEMES = ("evd-ftn", "evd-ftn-slots")
OPEN_LOOP_SCHEMES = ("dmftn", "ofdm")
YARDSTICKS = ("nr-ofdm", "capacity")
#: The schemes of a `System`: the paper's, its benchmarks, and the modem's yardsticks.
SCHEMES = (*OTFS_SCHEMES, *STATIC_SCHEMES, *OPEN_LOOP_SCHEMES, *YARDSTICKS)
#: What the two ends may know of the channel: the truth, the transmitter's estimate, or the modem's.
CSI = ("perfect", "reciprocal", "estimated")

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

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class _FixedPaths:
    """A channel that is not random, by value: a file may change, and a cluster may not have it."""

    gain_re: tuple[float, ...]
    gain_im: tuple[float, ...]
    delay_s: tuple[float, ...]
    doppler_hz: tuple[float, ...]
    seed: int
    drift_hz_s: tuple[float, ...] | None = field(default=None, metadata=OPTIONAL)
    is_random = False

    @classmethod
    def of(cls, paths: Paths, seed: int) -> _FixedPaths:
        re, im = tuple(paths.gains.real), tuple(paths.gains.imag)
        drifts = tuple(paths.drifts) if paths.drifts.any() else None
        return cls(re, im, tuple(paths.delays), tuple(paths.dopplers), seed, drifts)

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths:
        gains = list(map(complex, self.gain_re, self.gain_im))
        return Paths(gains, self.delay_s, self.doppler_hz, self.drift_hz_s)


def draw_of(channel: Channel, frame: FrameConfig, draw: int, unit_power: bool) -> Paths:
    paths = channel.paths(frame, draw)
    if not unit_power:
        return paths
    return replace(paths, gains=paths.gains / np.linalg.norm(paths.gains))


def name_of(function: Any) -> str:
    """What a message or a stored sweep calls a user's function, partial or callable object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__qualname__", type(function).__qualname__))


@dataclass(frozen=True)
class System:
    """One transmitter, channel and receiver. The arguments are the flags of `otfsftn sweep`.

    Args:
        frame: A `FrameConfig`, or an `OverpackedFrame`.
        channel: A `ChannelSpec`, `EqualTaps` or `SteadyLevel`. Its seed also seeds data and noise.
        scheme: One of `SCHEMES`.
        precoder: A name in `AIR_PRECODERS`, or a `Precoder` of your own.
        model: One of `MODELS`.
        csi: One of `CSI`.
        modulation: One of `SWEEP_MODULATIONS`; QPSK unless this or a target rate is given. A mode
            that water-filling turns off carries no bits, so the rate falls with the SNR.
        target_rate: The rate in bit/s/Hz to which bits are loaded.
        code_rate: The rate of the LDPC code, or 1 for no code and no CRC.
        keep_rate: Whether a mode without power has its bits erased instead.
        sounding_snr_db: The SNR, in dB, of the pilot from which a transmitter with reciprocal CSI
            estimates the channel. By default it is the SNR of the data.
        feedback_delay: How late the modem's feedback arrives, in seconds.
        slot: The modem's payload symbols between two pilots, or 0 for the default.
        guard: The longest delay that the modem measures, in symbols, or 0 to fit the channel.
        unit_power: Whether each draw is scaled so that the powers of its paths add up to 1.
        detector: A `Detector` of your own. With an own precoder the default is `lmmse_detector`.
        air_version: The modem's air format, which also sets the yardsticks' power. By default it is
            the latest, or that of the stored sweep which is resumed.
        max_doppler: The Doppler shift in Hz for which the modem's pilots are spaced.
        retries: How often the modem may send a frame again.
    """

    frame: FrameConfig = field(default_factory=FrameConfig)
    channel: Channel = field(default_factory=ChannelSpec)
    scheme: str = "otfs-ftn"
    precoder: Any = "evd"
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
    detector: Detector | None = field(default=None, metadata=OPTIONAL)
    air_version: int | None = field(default=None, metadata=OPTIONAL)
    max_doppler: float | None = field(default=None, metadata=OPTIONAL)
    retries: int = field(default=0, metadata=OPTIONAL)

    def __post_init__(self) -> None:
        for name, choices in (
            ("scheme", SCHEMES),
            ("precoder", [self.precoder] if callable(self.precoder) else AIR_PRECODERS),
            ("csi", CSI),
        ):
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"the {name} is one of {', '.join(choices)}, not {value!r}")
        if not (self.detector is None or callable(self.detector)):
            raise ValueError(f"the detector is a function or None, not {self.detector!r}")
        object.__setattr__(self, "frame", replace(self.frame, **_PULSES.get(self.scheme, {})))
        object.__setattr__(self, "code_rate", Fraction(self.code_rate).limit_denominator(1024))
        paths = self.channel.paths(self.frame)
        if not self.channel.is_random:
            object.__setattr__(self, "channel", _FixedPaths.of(paths, self.channel.seed))
        check_paths(self.frame, paths, self.model)
        sweep_modulation_bits(self.modulation or "qpsk")
        check_loading(self.frame, self.planned_modulation, self.target_rate, self.code_rate)
        if self.sounding_snr_db is not None:
            noise_variance(self.sounding_snr_db)
        if not 0 <= self.feedback_delay <= _LONGEST_FEEDBACK_DELAY:
            raise ValueError(
                f"the feedback delay must be from 0 to {_LONGEST_FEEDBACK_DELAY} s, "
                f"not {self.feedback_delay}"
            )
        require_integer("the retries", self.retries, 0, MAX_RETRIES)
        if self.air_version is not None:
            require_integer(
                "the air format's version", self.air_version, 1, _kernels.latest_air_version
            )
        self._check_combination()
        if self.has_own_code:
            check_exact_size(self.frame.symbols)

    @property
    def has_own_code(self) -> bool:
        """Whether the precoder or the detector is a function of the user's."""
        return callable(self.precoder) or self.detector is not None

    @property
    def symbol_bits(self) -> int:
        """The bits on each symbol that gets power, unless bits are loaded to a target rate."""
        return sweep_modulation_bits(self.modulation or "qpsk")

    @property
    def planned_modulation(self) -> str | None:
        """The modulation that a `Plan` is asked for. BPSK takes the powers of QPSK."""
        return "qpsk" if self.modulation == "bpsk" else self.modulation

    @property
    def uses_modem(self) -> bool:
        """Whether the frames are the modem's bursts, with preamble, header and pilots."""
        as_in_paper = (self.precoder in PRECODERS or self.has_own_code) and self.csi != "estimated"
        return self.scheme in OTFS_SCHEMES and not as_in_paper

    @property
    def runs_in_time(self) -> bool:
        """Whether the channel's time runs on from frame to frame."""
        return self.uses_modem or self.scheme in YARDSTICKS

    @property
    def uses_feedback(self) -> bool:
        """Whether the modem's receiver sends plan requests or acknowledgements back."""
        asks = self.precoder == "auto" or (self.csi == "estimated" and self.precoder != "none")
        return asks or self.retries > 0

    @property
    def sent_version(self) -> int:
        """The air format that the modem sends."""
        return self.air_version or int(_kernels.latest_air_version)

    @property
    def varies_between_draws(self) -> bool:
        """Whether the frames of one draw share something random: paths, an estimate or a plan."""
        return self.channel.is_random or self.csi == "reciprocal" or self.runs_in_time

    def paths(self, draw: int = 0) -> Paths:
        """The paths of one draw, as this system meets them."""
        return draw_of(self.channel, self.frame, draw, self.unit_power)

    def snr_for(self, ebn0_db: float) -> float:
        """The σx²/σ0², in dB, that gives this Eb/N0 in dB at the system's nominal rate.

        SNR = (Eb/N0) · k/MN, where a frame has k information bits: the code rate times the bits of
        the modulation on every mode in the band, or else what the target rate asks for. The CRC
        counts as information. Modes that water-filling turns off are not taken out.
        """
        if self.precoder == "auto" or (self.scheme in YARDSTICKS and self.modulation is None):
            chooser = "auto" if self.precoder == "auto" else self.scheme
            raise ValueError(f"Eb/N0 needs a fixed rate, which {chooser} has not: give an SNR")
        information = float(self._coded_bits() * self.code_rate)
        return ebn0_db + 10 * math.log10(information / self.frame.symbols)

    def air_format(self) -> AirFormat:
        """The modem's burst for this frame, with a guard that covers the channel."""
        paths = self.paths()
        pilots = self.slot, self.guard, self.sent_version, self.max_doppler
        air = AirFormat.covering(self.frame, paths, *pilots)
        air.check_paths(paths)
        return air

    def modem(self) -> Loopback:
        """A new modem with this system's settings."""
        loading = (self.modulation, self.target_rate, self.code_rate)
        feedback = (self.csi, self.feedback_delay, self.retries)
        return Loopback(self.air_format(), self.precoder, *loading, *feedback)

    def check_payload(self) -> None:
        """Raise ValueError if a frame could not hold one byte on any channel."""
        coded_bits = math.ceil(self._coded_bits())
        if self.code_rate < 1 and not _kernels.frame_codec.capacity(coded_bits, self.code_rate):
            raise ValueError(
                f"a frame of {coded_bits} coded bits at rate {self.code_rate} is too small for a "
                "checksum and one byte"
            )

    def _coded_bits(self) -> float:
        if self.target_rate is not None:
            return self.target_rate * self.frame.time_bandwidth / self.code_rate
        references = self.frame.N if self.scheme == "dmftn" else 0
        return (self.frame.dimensions - references) * self.symbol_bits

    def _check_combination(self) -> None:
        benchmark = self.scheme not in OTFS_SCHEMES
        open_loop = self.scheme in OPEN_LOOP_SCHEMES
        yardstick = self.scheme in YARDSTICKS
        rate_given = self.code_rate != DEFAULT_CODE_RATE
        on_air = self.scheme if yardstick else "the modem"
        conflicts = {
            "an own precoder or detector needs the paper's frame, perfect CSI and no keep_rate": (
                self.has_own_code and (benchmark or self.csi != "perfect" or self.keep_rate)
            ),
            f"an own detector needs an own or an exact precoder, not {self.precoder}: "
            "otfs_precoder is plain OTFS": (
                self.has_own_code and not (callable(self.precoder) or self.precoder in PRECODERS)
            ),
            "an own precoder has one modulation on all its columns, so it takes no target rate": (
                callable(self.precoder) and self.target_rate is not None
            ),
            f"{on_air} has no bpsk and always has a code: these need an exact precoder with "
            "perfect or reciprocal CSI, or a benchmark": (
                self.runs_in_time and (self.modulation == "bpsk" or self.code_rate == 1)
            ),
            "an alpha below 1/(1+beta) needs an exact or an own precoder with perfect CSI, "
            "whose design drops the vanishing modes": (
                self.frame.overpacked and (self.runs_in_time or open_loop or self.csi != "perfect")
            ),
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
            "an air version or a largest Doppler shift needs the modem or a yardstick": (
                not self.runs_in_time and (self.air_version, self.max_doppler) != (None, None)
            ),
            "retries need the modem, with estimated CSI unless the precoder is none or auto": (
                self.retries > 0
                and not (
                    self.uses_modem
                    and (self.csi == "estimated" or self.precoder in ("none", "auto"))
                )
            ),
            "retries, a largest Doppler shift and the precoder cyclic need air format 2": (
                not _kernels.rules.has_head[self.sent_version]
                and (self.retries > 0 or self.max_doppler is not None or self.precoder == "cyclic")
            ),
            "a sounding SNR needs reciprocal CSI": (
                self.sounding_snr_db is not None and self.csi != "reciprocal"
            ),
        }
        for message, applies in conflicts.items():
            if applies:
                raise ValueError(message)
