# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel as the user names it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace

import numpy as np

from .frame import FrameConfig, require_integer
from .model import MAX_PATHS
from .paths import Paths
from .profiles import (
    DEFAULT_DELAY_SPREAD,
    PROFILES,
    check_k_factor,
    check_rays,
    check_spreads,
    draw_paths,
    draw_uniform,
)
from .trace import read_trace

#: The channels that have a name.
CHANNELS = ("awgn", *PROFILES, "uniform")
# Marks a field that a sweep stores only where it is set, so that results from before it resume.
OPTIONAL = {"optional": True}
# Of the channel `uniform`. The delay is that of EVA's last tap.
DEFAULT_PATHS, DEFAULT_MAX_DELAY = 6, 2.51e-6


@dataclass(frozen=True)
class ChannelSpec:
    """A channel, or a random family of channels. All but the first argument and the last are for
    the latter.

    Args:
        channel: A name in `CHANNELS`, a paths file, a trace's file, `Paths` or a `Trace`.
        doppler: The maximum Doppler ν_max, in Hz.
        seed: Picks the sequence of draws.
        delay_spread: The RMS delay spread of a TDL or NTN-TDL profile, in seconds.
        k_factor_db: If given, the power of a line of sight over that of all other taps, in dB.
        doppler_shift: A shift in Hz that all paths share, as a satellite's motion gives.
        rays: The rays in each tap, each with its own gain and Doppler.
        doppler_drift: The most that a ray's Doppler changes in a second, in Hz/s.
        path_count: The paths of `uniform`, which have equal mean powers.
        max_delay: Their longest delay, in seconds. The first has none, and the rest are uniform.
        on_grid: Whether delays and Dopplers are rounded to the frame's delay-Doppler grid.
        unit_power: Whether each draw is scaled so that the powers of its paths add up to 1. A trace
            is scaled as a whole, and keeps its rise and fall.
    """

    channel: str | os.PathLike[str] | Paths = "eva"
    doppler: float = 0.0
    seed: int = 0
    delay_spread: float = DEFAULT_DELAY_SPREAD
    k_factor_db: float | None = field(default=None, metadata=OPTIONAL)
    doppler_shift: float = field(default=0.0, metadata=OPTIONAL)
    rays: int = field(default=1, metadata=OPTIONAL)
    doppler_drift: float = field(default=0.0, metadata=OPTIONAL)
    path_count: int = field(default=DEFAULT_PATHS, metadata=OPTIONAL)
    max_delay: float = field(default=DEFAULT_MAX_DELAY, metadata=OPTIONAL)
    on_grid: bool = field(default=False, metadata=OPTIONAL)
    unit_power: bool = field(default=False, metadata=OPTIONAL)

    def __post_init__(self) -> None:
        check_spreads(self.doppler, self.delay_spread)
        check_k_factor(self.k_factor_db)
        check_rays(self.rays, self.doppler_drift)
        if not math.isfinite(self.doppler_shift):
            raise ValueError(f"the Doppler shift must be finite, not {self.doppler_shift}")
        require_integer("the seed", self.seed, 0, 2**64 - 1)
        if isinstance(self.channel, str) and self.channel.lower() in CHANNELS:
            object.__setattr__(self, "channel", self.channel.lower())
        elif not isinstance(self.channel, Paths) and not os.path.exists(self.channel):
            raise ValueError(
                f"the channel {os.fspath(self.channel)!r} is neither a paths file that exists "
                f"nor one of {', '.join(CHANNELS)}"
            )
        if not self.is_random and (self.k_factor_db is not None or self.doppler_shift):
            raise ValueError("a K-factor or a Doppler shift needs a profile, not awgn or set paths")
        if not self.is_random and (self.rays > 1 or self.doppler_drift):
            raise ValueError(
                "rays or a Doppler drift need a profile, not awgn or set paths: a paths file has "
                "a row for each ray, and may have a column drift_hz_s"
            )
        if self.on_grid and not self.is_random:
            raise ValueError("only a profile's paths are rounded to the grid, not set paths")
        self._check_uniform()

    def _check_uniform(self) -> None:
        if self.channel != "uniform":
            if (self.path_count, self.max_delay) != (DEFAULT_PATHS, DEFAULT_MAX_DELAY):
                raise ValueError("a number of paths or a longest delay needs the channel uniform")
            return
        require_integer("the number of paths", self.path_count, 1, MAX_PATHS // self.rays)
        if not 0 <= self.max_delay <= 1:
            raise ValueError(f"the longest delay must be from 0 to 1 s, not {self.max_delay}")
        if self.k_factor_db is not None:
            raise ValueError("the channel uniform has no line of sight, and so no K-factor")

    @property
    def is_random(self) -> bool:
        """Whether each draw gives other paths."""
        return self.channel in PROFILES or self.channel == "uniform"

    def paths(self, frame: FrameConfig, draw: int = 0) -> Paths:
        """The paths of one draw. They depend on the seed and the draw, not on earlier calls."""
        paths = self._paths(frame, draw)
        return paths.at_unit_power() if self.unit_power else paths

    def _paths(self, frame: FrameConfig, draw: int) -> Paths:
        if isinstance(self.channel, Paths):
            return self.channel
        if self.channel == "awgn":
            return Paths(1, 0, 0)
        if self.is_random:
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(draw,)))
            paths = self._draw(rng)
            paths = replace(paths, dopplers=paths.dopplers + self.doppler_shift)
            return self._rounded(frame, paths) if self.on_grid else paths
        return read_trace(self.channel, frame, self.unit_power)

    def extremes(self, frame: FrameConfig) -> Paths:
        """Paths with the longest delay, and the largest Doppler each way, that any draw has."""
        if not self.is_random:
            return self.paths(frame).extremes()
        is_drawn = self.channel == "uniform" and self.path_count > 1
        delay = self.max_delay if is_drawn else self.paths(frame).delays.max()
        dopplers = self.doppler_shift + self.doppler * np.array([-1, 1])
        paths = Paths([1, 1], [0, delay], dopplers)
        return self._rounded(frame, paths) if self.on_grid else paths

    def _draw(self, rng: np.random.Generator) -> Paths:
        motion = self.rays, self.doppler_drift
        if self.channel == "uniform":
            return draw_uniform(self.path_count, self.max_delay, self.doppler, rng, *motion)
        shape = self.delay_spread, self.k_factor_db
        return draw_paths(str(self.channel), self.doppler, rng, *shape, *motion)

    @staticmethod
    def _rounded(frame: FrameConfig, paths: Paths) -> Paths:
        delay_bin, doppler_bin = 1 / frame.symbol_rate, frame.spacing / frame.N
        delays = np.round(paths.delays / delay_bin) * delay_bin
        dopplers = np.round(paths.dopplers / doppler_bin) * doppler_bin
        return replace(paths, delays=delays, dopplers=dopplers)
