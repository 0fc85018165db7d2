# SPDX-License-Identifier: GPL-3.0-or-later
"""What is asked of a radio, and the checks that it took it. Drivers take the nearest they can."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..._kernels import transmitter
from ...maths.frame import FrameConfig
from ...modem.format import LEAD_IN, AirFormat

# Small parts of the clock and carrier offsets that the receiver tolerates.
RATE_TOLERANCE = 5e-6
_TUNING_TOLERANCE_HZ = 1e3
_LOCK_SECONDS = 2.0
# The seconds that a transmitter gets to come on before each burst: what srsLTE allowed a USRP.
_SETTLING_SECONDS = 600e-6
# An RTL-SDR takes 3.2 MS/s, and loses samples above 2.4.
_SAFE_SHARE_OF_TOP_RATE = 0.75

Ranges = Sequence[tuple[float, float]]


def radio_lead_in(frame: FrameConfig | AirFormat, settling: float | None = None) -> int:
    """The lead-in, in symbols, for a transmitter that takes `settling` seconds to come on.

    None is 600 µs, or as much of it as a burst can hold at a very high rate.
    """
    rate, most = AirFormat.of(frame).frame.symbol_rate, transmitter.max_lead_in - LEAD_IN
    if settling is None:
        return LEAD_IN + min(round(_SETTLING_SECONDS * rate), most)
    if not 0 <= settling * rate <= most:
        raise ValueError(
            f"the settling time must be from 0 to {most / rate:.3g} seconds at this symbol rate, "
            f"not {settling:g}"
        )
    return LEAD_IN + round(settling * rate)


def wait_for_lock(locked: Callable[[], bool]) -> bool:
    """Whether a sensor comes to read true within the limit."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while not locked():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def working_rate(rates: Ranges, wanted: float) -> float:
    """The rate to advise where a radio lacks the wanted one: round, and not at a range's top."""

    def choice(low: float, high: float) -> float:
        edge = _SAFE_SHARE_OF_TOP_RATE * high if wanted > high else low
        unit = 10.0 ** math.floor(math.log10(edge))
        rate = unit * (math.floor(edge / unit) if wanted > high else math.ceil(edge / unit))
        return rate if low <= rate <= high else (low + high) / 2

    choices = [choice(low, high) for low, high in rates if high > 0]
    return min(choices, key=lambda rate: abs(math.log(rate / wanted)), default=wanted)


def address_options(address: str) -> dict[str, str]:
    """The pairs of a UHD or SoapySDR address, such as type=b200,serial=1."""
    pairs = (item.partition("=") for item in address.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def require_listed(kind: str, name: str, names: Sequence[str]) -> str:
    if name not in names:
        raise ValueError(f"the radio's {kind} are {', '.join(names) or 'fixed'}, not {name!r}")
    return name


@dataclass(frozen=True)
class Settings:
    """Rates and frequencies are in Hz and the gain in dB. None leaves the radio's own choice.

    spacing is that of the frame, so that advice on the rate can name another. A continuous sink
    takes one stream without end, in place of bursts.
    """

    sample_rate: float
    frequency: float
    gain: float = 0.0
    antenna: str | None = None
    lo_offset: float = 0.0
    clock_source: str | None = None
    time_source: str | None = None
    analog_bandwidth: float | None = None
    spacing: float | None = None
    continuous: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.frequency < math.inf:
            raise ValueError("a radio needs its centre frequency, a positive number of hertz")
        if not abs(self.lo_offset) < self.frequency:
            raise ValueError(f"the LO offset must be less than the frequency, not {self.lo_offset}")
        if not (self.analog_bandwidth is None or 0 < self.analog_bandwidth < math.inf):
            raise ValueError(
                f"the analog bandwidth must be a positive number of hertz, "
                f"not {self.analog_bandwidth}"
            )

    def require_gain(self, low: float, high: float) -> float:
        if not low <= self.gain <= high:
            raise ValueError(
                f"the radio's gain must be from {low:g} to {high:g} dB, not {self.gain:g}"
            )
        return self.gain

    def advice_for(self, rate: float) -> str:
        """How to make the frame's rate this one."""
        factor = rate / self.sample_rate
        named = f", which makes it {self.spacing * factor:.9g} Hz" if self.spacing else ""
        return f"multiply the spacing by {factor:.9g} at both ends{named}"

    def require_rate(self, given: float, advised: float, other_way: str = "") -> None:
        if not math.isclose(given, self.sample_rate, rel_tol=RATE_TOLERANCE):
            raise ValueError(
                f"the radio gives {given:.9g} samples/s, not the frame's {self.sample_rate:.9g}: "
                f"{self.advice_for(advised)}{other_way}"
            )

    def bandwidth_from(self, widths: Ranges) -> float | None:
        """What to set an analog filter to that has these widths, or None if there is no filter.

        The filter is centred on the oscillator, and should pass all that is sampled.
        """
        widths = [(low, high) for low, high in widths if high > 0]
        if not widths and self.analog_bandwidth:
            print("warning: the radio has no analog bandwidth to set", file=sys.stderr)
        wanted = self.analog_bandwidth or self.sample_rate + 2 * abs(self.lo_offset)
        # Past its list a driver takes its widest, and a Pluto's list ends before its filter does.
        wide_enough = [max(low, wanted) for low, high in widths if high >= wanted]
        return min(wide_enough, default=wanted) if widths else None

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
                f"the radio's oscillator stays at {oscillator:g} Hz: try another LO offset, or none"
            )

    @property
    def unlocked_oscillator(self) -> str:
        return (
            f"the radio's oscillator has not locked at {self.frequency + self.lo_offset:g} Hz "
            f"after {_LOCK_SECONDS:g} s: try another frequency, and check the clock source"
        )

    def await_lock(self, locked: Callable[[], bool]) -> None:
        """locked reads the sensor ref_locked, which on some radios ignores the internal clock."""
        if self.clock_source != "internal" and not wait_for_lock(locked):
            raise ValueError(
                f"the radio does not lock to the clock source {self.clock_source!r}: "
                "check the reference and its cable"
            )
