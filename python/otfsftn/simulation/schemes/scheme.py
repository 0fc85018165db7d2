# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep asks of a scheme."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import ClassVar

from ...maths import FrameConfig
from ..run import Run
from ..settings import Settings
from ..tally import Tally
from .coded import SymbolLink, count_errors
from .randomness import random_source

#: Whether a scheme refuses its settings, and why.
Refusal = tuple[object, str]
#: Settings or fields of the frame, parted by spaces; whether they have no effect; and why not.
Unused = tuple[str, object, str]

#: The settings that not every scheme takes: what a message calls each, and what does take it.
CHOICES = {
    "precoder": ("precoder", "the paper's scheme and evd-ftn have one"),
    "csi": ("choice of CSI", "it needs none"),
    "modulation": ("modulation or code rate", "it sends nothing"),
    "code_rate": ("modulation or code rate", "it sends nothing"),
    "target_rate": ("target rate", "it is open loop, or finds its own rate"),
    "keep_rate": ("keep_rate", "that applies to the paper's frame with one modulation"),
    "sounding_snr_db": ("sounding SNR", "a sounding SNR needs reciprocal CSI"),
    "detector": ("detector", "otfs, afdm, oddm and nr-ofdm with retries have a choice"),
    "air_version": ("air version", "that needs the modem or a yardstick"),
    "max_doppler": ("largest Doppler shift", "that needs the modem or a rival with pilots"),
    "retries": ("retries", "retries need the modem or nr-ofdm"),
    "prefix_kind": ("kind of prefix", "otfs and oddm have a choice"),
    "csi_age": ("age of the CSI", "it has no knowledge of the channel that could age"),
    "predict": ("choice of prediction", "it has no paths to carry on"),
    "iterations": ("limit on the decoder's iterations", "its receiver sets its own"),
}
#: What a scheme takes whose frames each meet the same channel, and which can have it wrong.
FRAME_CHOICES = frozenset(["modulation", "code_rate", "iterations", "csi", "csi_age", "predict"])
OVERPACKED = (
    "an alpha below 1/(1+beta) needs an exact or an own precoder with perfect CSI of no age, "
    "whose design drops the vanishing modes"
)
NO_PILOTS = "the paper's frames have no preamble or pilots; --csi estimated runs the modem"
NO_FEEDBACK = (
    "this system has no feedback; the modem has it with --precoder auto, with --retries, or with "
    "a precoder and --csi estimated, and --csi-age makes any system's knowledge old"
)


def unused_by_single_frames(system: Settings) -> Iterator[Unused]:
    """For any scheme whose time stands still, with pilots or without."""
    yield "feedback_delay", True, NO_FEEDBACK
    yield "predict", not system.csi_age, "without a --csi-age nothing is old"
    yield "iterations", system.code_rate == 1, "there is no code"


class Scheme:
    """A way from payload to payload. It checks a system's settings, and runs it on a draw."""

    #: Those of CHOICES that it follows.
    takes: frozenset[str] = FRAME_CHOICES
    #: Those that it passes over, where it would otherwise refuse them.
    tolerates: ClassVar[frozenset[str]] = frozenset()
    #: Its own defaults for settings that are names.
    usual: ClassVar[Mapping[str, str]] = {}
    #: Whether the channel's time runs on from frame to frame.
    runs_in_time = False
    #: Whether csi_age is that of the receiver's knowledge, since the transmitter uses none.
    ages_receiver = False
    #: Whether its information rate is worked out apart, for a known channel, and can be skipped.
    has_costly_rate = False

    def __init__(self, name: str, **pulse: float) -> None:
        """pulse has the packing ratio and the roll-off, where the scheme fixes them."""
        self.name, self._pulse = name, pulse

    def variant(self, system: Settings) -> Scheme:
        """The scheme that this name stands for, with these settings."""
        return self

    def taken(self, system: Settings) -> frozenset[str]:
        """Those of `takes` that mean something beside the other settings."""
        return self.takes if system.csi == "reciprocal" else self.takes - {"sounding_snr_db"}

    def shape(self, frame: FrameConfig) -> FrameConfig:
        return replace(frame, **self._pulse)  # type: ignore[arg-type]

    def label(self, system: Settings) -> str:
        return self.name

    def check(self, system: Settings) -> None:
        """Raise ValueError for settings that it cannot follow."""
        for name in sorted(CHOICES.keys() - self.takes - self.tolerates, key=list(CHOICES).index):
            value, (noun, hint) = getattr(system, name), CHOICES[name]
            if value != getattr(Settings, name) and (name, value) != ("precoder", "none"):
                raise ValueError(f"{self.label(system)} takes no {noun}: {hint}")
        for applies, message in self.refusals(system):
            if applies:
                raise ValueError(message)
        if system.sounding_snr_db is not None and system.csi != "reciprocal":
            raise ValueError(CHOICES["sounding_snr_db"][1])

    def refusals(self, system: Settings) -> Iterator[Refusal]:
        """Beyond the settings that it does not take. The first that applies is told."""
        yield from ()

    def unused(self, system: Settings, radiates: bool) -> Iterator[Unused]:
        """radiates says whether its samples are measured too."""
        if not self.runs_in_time:
            yield "slot guard", True, NO_PILOTS
            yield from unused_by_single_frames(system)

    def has_random_state(self, system: Settings) -> bool:
        """Whether the frames of a draw share an estimate or a plan that noise has touched."""
        return self.runs_in_time or system.csi != "perfect"

    def rate_chooser(self, system: Settings) -> str | None:
        """What picks the rate as the system runs, unless the rate is fixed."""
        return None

    def code(self, system: Settings) -> tuple[float, Fraction]:
        """The nominal coded bits of a frame, and their rate."""
        frame, rate = system.frame, system.code_rate
        if system.target_rate is not None:
            return system.target_rate * frame.time_bandwidth / rate, rate
        return frame.dimensions * system.symbol_bits, rate

    def energy(self, system: Settings) -> float:
        """That of a frame, for Eb/N0."""
        return system.frame.symbols

    def seconds(self, system: Settings, run: Run) -> tuple[float, float]:
        """About how much of the channel's time a draw takes to settle, and then to count."""
        return 0, system.frame.symbols / system.frame.symbol_rate

    def link(self, system: Settings, draw: int, snr_db: float) -> SymbolLink:
        """What lies between mapper and decoder, in a scheme whose time stands still."""
        raise NotImplementedError

    def tally(self, system: Settings, draw: int, snr_db: float, run: Run, with_rate: bool) -> Tally:
        """The counts of one draw. They depend on the arguments alone."""
        rng = random_source(system.channel.seed, draw, snr_db)
        link = self.link(system, draw, snr_db)
        return count_errors(link, self.code(system)[1], run.frames, rng, system.iterations)
