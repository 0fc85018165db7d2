# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel as the user names it."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from .frame import FrameConfig, require_integer
from .paths import Paths
from .paths_file import read_paths
from .profiles import DEFAULT_DELAY_SPREAD, PROFILES, check_spreads, draw_paths

CHANNELS = ("awgn", *PROFILES)


@dataclass(frozen=True)
class ChannelSpec:
    """'awgn', a profile's name, a paths file or Paths.

    The maximum Doppler in Hz, the seed and the RMS delay spread in s apply to profiles alone.
    """

    channel: str | os.PathLike[str] | Paths = "eva"
    doppler: float = 0.0
    seed: int = 0
    delay_spread: float = DEFAULT_DELAY_SPREAD

    def __post_init__(self) -> None:
        check_spreads(self.doppler, self.delay_spread)
        require_integer("the seed", self.seed, 0, 2**64 - 1)
        if isinstance(self.channel, str) and self.channel.lower() in CHANNELS:
            object.__setattr__(self, "channel", self.channel.lower())
        elif not isinstance(self.channel, Paths) and not os.path.exists(self.channel):
            raise ValueError(
                f"the channel {os.fspath(self.channel)!r} is neither a paths file that exists "
                f"nor one of {', '.join(CHANNELS)}"
            )

    @property
    def is_random(self) -> bool:
        """Whether each draw gives other paths."""
        return self.channel in PROFILES

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths:
        """The paths of one draw. They depend on the seed and the draw, not on earlier calls."""
        if isinstance(self.channel, Paths):
            return self.channel
        if self.channel == "awgn":
            return Paths(1, 0, 0)
        if self.is_random:
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(draw,)))
            return draw_paths(str(self.channel), self.doppler, rng, self.delay_spread)
        return read_paths(self.channel, frame)
