# SPDX-License-Identifier: GPL-3.0-or-later
"""One transmitter, channel and receiver: what a single curve measures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from .. import _kernels
from ..maths import Trace, check_loading, check_paths, noise_variance
from ..maths.frame import require_integer
from ..modem import AIR_PRECODERS
from ..modem.plans import MAX_RETRIES
from .mapping import sweep_modulation_bits
from .schemes import scheme_of
from .schemes.modem import Modem
from .schemes.rivals.rival import as_given
from .settings import CSI as CSI
from .settings import FixedPaths, Settings, Usual
from .trace_draws import TraceDraws

# In s. Every point of every draw waits this long, in simulated bursts, for its loop to close.
_LONGEST_FEEDBACK_DELAY = 1
_MOST_ITERATIONS = 1000


@dataclass(frozen=True)
class System(Settings):
    """One transmitter, channel and receiver. The arguments are the flags of `otfsftn sweep`.

    Args:
        frame: A `FrameConfig`, or an `OverpackedFrame`.
        channel: A `ChannelSpec`, `EqualTaps` or `SteadyLevel`. Its seed also seeds data and noise.
            The draws of a trace are stretches of it.
        scheme: One of `SCHEMES`, or a `LinearWaveform` of your own.
        precoder: A name in `AIR_PRECODERS`, or a `Precoder` of your own.
        model: One of `MODELS`.
        csi: One of `CSI`. It is perfect unless given, except that `nr-ofdm` estimates.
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
        detector: One of `DETECTORS`, a `FrameDetector`, or a `Detector` function. The rival
            waveforms and an own precoder have LMMSE by default, and `nr-ofdm` has turbo.
        air_version: The modem's air format, which also sets the yardsticks' power. By default it is
            the latest, or that of the stored sweep which is resumed.
        max_doppler: The Doppler shift in Hz for which pilots, and the chirps of AFDM, are made.
        retries: How often the modem or `nr-ofdm` may send a frame again.
        prefix_kind: One of `PREFIX_KINDS`, for a rival waveform. The default is one for the frame.
        csi_age: How old the transmitter's knowledge of the channel is, in seconds, beyond any
            feedback_delay. Where only the receiver uses such knowledge, it is the receiver's.
        predict: Whether old paths are carried on at their Doppler shifts. By default only the modem
            and `nr-ofdm` do that, with the tracker.
        iterations: The most that the LDPC decoder has, except in the modem and `nr-ofdm`.
    """

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Usual):
                self._set(name, getattr(Settings, name))
        for name, choices in (
            ("precoder", [self.precoder] if callable(self.precoder) else AIR_PRECODERS),
            ("csi", CSI),
        ):
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"the {name} is one of {', '.join(choices)}, not {value!r}")
        require_integer("the retries", self.retries, 0, MAX_RETRIES)
        scheme = scheme_of(self)
        for name, value in scheme.usual.items():
            if getattr(self, name) is getattr(Settings, name):
                self._set(name, Usual(value))
        self._set("frame", scheme.shape(as_given(self.frame)))
        self._set("code_rate", Fraction(self.code_rate).limit_denominator(1024))
        paths = self.channel.paths(self.frame)
        if isinstance(paths, Trace) and not self.channel.is_random:
            self._set("channel", TraceDraws.of(paths, self.channel.seed))
            paths = self.channel.paths(self.frame)
        elif not self.channel.is_random:
            self._set("channel", FixedPaths.of(paths, self.channel.seed))
        for met in (paths, self.extremes()):
            check_paths(self.frame, met, self.model)
        self._check_values()
        scheme.check(self)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_values(self) -> None:
        sweep_modulation_bits(self.modulation or "qpsk")
        check_loading(self.frame, self.planned_modulation, self.target_rate, self.code_rate)
        if self.sounding_snr_db is not None:
            noise_variance(self.sounding_snr_db)
        for what, seconds in (("feedback delay", self.feedback_delay), ("CSI's age", self.csi_age)):
            if not 0 <= seconds <= _LONGEST_FEEDBACK_DELAY:
                raise ValueError(
                    f"the {what} must be from 0 to {_LONGEST_FEEDBACK_DELAY} s, not {seconds}"
                )
        if not (self.predict is None or isinstance(self.predict, bool)):
            raise ValueError(f"predict is True, False or None, not {self.predict!r}")
        require_integer("the decoder's iterations", self.iterations, 1, _MOST_ITERATIONS)
        if self.air_version is not None:
            require_integer(
                "the air format's version", self.air_version, 1, _kernels.latest_air_version
            )

    @property
    def has_own_code(self) -> bool:
        """Whether the scheme, the precoder or the detector is the user's."""
        parts = self.scheme, self.precoder, self.detector
        return not all(isinstance(part, str | None) for part in parts)

    @property
    def uses_modem(self) -> bool:
        """Whether the frames are the modem's bursts, with preamble, header and pilots."""
        return isinstance(scheme_of(self), Modem)

    @property
    def runs_in_time(self) -> bool:
        """Whether the channel's time runs on from frame to frame."""
        return scheme_of(self).runs_in_time

    @property
    def varies_between_draws(self) -> bool:
        """Whether the frames of one draw share something random: paths, an estimate or a plan."""
        return self.channel.is_random or scheme_of(self).has_random_state(self)

    def snr_for(self, ebn0_db: float) -> float:
        """The σx²/σ0², in dB, that gives this Eb/N0 in dB at the system's nominal rate.

        SNR = (Eb/N0) · k/MN, where a frame has k information bits: the code rate times the bits of
        the modulation on every mode in the band, or else what the target rate asks for. The CRC
        counts as information. Modes that water-filling turns off are not taken out. In a
        rival waveform, the energy of the data and the pilot takes the place of MN.
        """
        scheme = scheme_of(self)
        if chooser := scheme.rate_chooser(self):
            raise ValueError(f"Eb/N0 needs a fixed rate, which {chooser} has not: give an SNR")
        coded_bits, code_rate = scheme.code(self)
        return ebn0_db + 10 * math.log10(float(coded_bits * code_rate) / scheme.energy(self))

    def check_payload(self) -> None:
        """Raise ValueError if a frame could not hold one byte on any channel."""
        bits, code_rate = scheme_of(self).code(self)
        if code_rate < 1 and not _kernels.frame_codec.capacity(math.ceil(bits), code_rate):
            raise ValueError(
                f"a frame of {math.ceil(bits)} coded bits at rate {code_rate} is too small for a "
                "checksum and one byte"
            )
