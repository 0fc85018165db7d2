# SPDX-License-Identifier: GPL-3.0-or-later
"""The 3GPP power-delay profiles, and random channels drawn from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .paths import Paths

DEFAULT_DELAY_SPREAD = 100e-9
# TR 38.901 puts the line of sight at this share of the maximum Doppler.
_LINE_OF_SIGHT_DOPPLER = 0.7


@dataclass(frozen=True)
class Profile:
    """Delays are in ns, or, if scaled, in RMS delay spreads. A line of sight is the first tap."""

    delays: tuple[float, ...]
    powers_db: tuple[float, ...]
    scaled: bool
    line_of_sight: bool


def _profile(
    delays: str, powers_db: str, scaled: bool = False, line_of_sight: bool = False
) -> Profile:
    return Profile(
        tuple(map(float, delays.split())),
        tuple(map(float, powers_db.split())),
        scaled,
        line_of_sight,
    )


# EPA, EVA and ETU: TS 36.101 annex B. TDL-A to TDL-E: TR 38.901 section 7.7.2.
PROFILES = {
    "epa": _profile("0 30 70 90 110 190 410", "0 -1 -2 -3 -8 -17.2 -20.8"),
    "eva": _profile(
        "0 30 150 310 370 710 1090 1730 2510", "0 -1.5 -1.4 -3.6 -0.6 -9.1 -7 -12 -16.9"
    ),
    "etu": _profile("0 50 120 200 230 500 1600 2300 5000", "-1 -1 -1 0 0 0 -3 -5 -7"),
    "tdl-a": _profile(
        "0 0.3819 0.4025 0.5868 0.461 0.5375 0.6708 0.575 0.7618 1.5375 1.8978 2.2242 2.1718 "
        "2.4942 2.5119 3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 "
        "-12.7 -16.2 -18.3 -18.9 -16.6 -19.9 -29.7",
        scaled=True,
    ),
    "tdl-b": _profile(
        "0 0.1072 0.2155 0.2095 0.287 0.2986 0.3752 0.5055 0.3681 0.3697 0.57 0.5283 1.1021 "
        "1.2756 1.5474 1.7842 2.0169 2.8294 3.0219 3.6187 4.1067 4.279 4.7834",
        "0 -2.2 -4 -3.2 -9.8 -1.2 -3.4 -5.2 -7.6 -3 -8.9 -9 -4.8 -5.7 -7.5 -1.9 -7.6 -12.2 "
        "-9.8 -11.4 -14.9 -9.2 -11.3",
        scaled=True,
    ),
    "tdl-c": _profile(
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.656 0.6584 0.7935 0.8213 0.9336 1.2285 "
        "1.3083 2.1704 2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 "
        "-13.9 -13.9 -15.8 -17.1 -16 -15.7 -21.6 -22.8",
        scaled=True,
    ),
    "tdl-d": _profile(
        "0 0 0.035 0.612 1.363 1.405 1.804 2.596 1.775 4.042 7.937 9.424 9.708 12.525",
        "-0.2 -13.5 -18.8 -21 -22.8 -17.9 -20.1 -21.9 -22.9 -27.8 -23.6 -24.8 -30 -27.7",
        scaled=True,
        line_of_sight=True,
    ),
    "tdl-e": _profile(
        "0 0 0.5133 0.544 0.563 0.544 0.7112 1.9092 1.9293 1.9589 2.6426 3.7136 5.4524 "
        "12.0034 20.6519",
        "-0.03 -22.03 -15.8 -18.1 -19.8 -22.9 -22.4 -18.6 -20.8 -22.6 -22.3 -25.6 -20.2 -29.8 "
        "-29.2",
        scaled=True,
        line_of_sight=True,
    ),
}


def check_spreads(doppler_hz: float, delay_spread: float) -> None:
    if not 0 <= doppler_hz < math.inf:
        raise ValueError(f"the maximum Doppler must be 0 Hz or more, and finite, not {doppler_hz}")
    if not 0 <= delay_spread < math.inf:
        raise ValueError(f"the delay spread must be 0 s or more, and finite, not {delay_spread}")


def draw_paths(
    profile: str,
    doppler_hz: float,
    rng: np.random.Generator,
    delay_spread: float = DEFAULT_DELAY_SPREAD,
) -> Paths:
    """Rayleigh taps of unit total mean power, each with one Doppler, doppler_hz * cos(angle).

    A line of sight has a fixed size and a random phase. delay_spread, in s, scales TDL profiles.
    """
    if profile.lower() not in PROFILES:
        raise ValueError(f"the profile is one of {', '.join(PROFILES)}, not {profile!r}")
    check_spreads(doppler_hz, delay_spread)
    table = PROFILES[profile.lower()]
    powers = 10 ** (np.array(table.powers_db) / 10)
    fading = rng.normal(scale=math.sqrt(0.5), size=2 * powers.size).view(complex)
    directions = np.cos(rng.uniform(-np.pi, np.pi, powers.size))
    if table.line_of_sight:
        fading[0] /= abs(fading[0])
        directions[0] = _LINE_OF_SIGHT_DOPPLER
    delays = np.array(table.delays) * (delay_spread if table.scaled else 1e-9)
    return Paths(fading * np.sqrt(powers / powers.sum()), delays, doppler_hz * directions)
