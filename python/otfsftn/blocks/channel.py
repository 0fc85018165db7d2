# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel, and which of its draws each frame meets."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

from .. import _blocks
from ..maths import ChannelSpec, FrameConfig, Paths, Trace
from ..maths.frame import require_integer
from ..maths.paths_file import warn_once


@dataclass(frozen=True, init=False)
class ChannelSchedule:
    """A new draw of spec every frames_per_draw frames, or never for 0.

    Within a draw time runs on from frame to frame. With repeat it restarts instead, so the draw's
    frames all meet the same channel and one design serves them.

    A trace has no draws, and plays on. With repeat, it moves on once in frames_per_draw frames.
    """

    spec: ChannelSpec
    frames_per_draw: int
    repeat: bool

    def __init__(
        self,
        spec: ChannelSpec | Paths | str | os.PathLike,
        frames_per_draw: int = 0,
        repeat: bool = False,
    ) -> None:
        require_integer("the frames per draw", frames_per_draw, 0, 2**63)
        spec = spec if isinstance(spec, ChannelSpec) else ChannelSpec(spec)
        vars(self).update(spec=spec, frames_per_draw=frames_per_draw, repeat=bool(repeat))

    @classmethod
    def of(cls, channel: Channel) -> ChannelSchedule:
        """Anything but a schedule stands for one draw in which time runs on."""
        return channel if isinstance(channel, ChannelSchedule) else cls(channel)

    def locate(self, frame_number: int) -> tuple[int, int]:
        """A frame's draw, and how many frames of time have passed in that draw."""
        period = self.frames_per_draw
        draw, elapsed = divmod(frame_number, period) if period else (0, frame_number)
        return draw if self.spec.is_random else 0, 0 if self.repeat else elapsed

    def time_in_trace(self, frame_number: int) -> int:
        """How many frames of a trace's time have passed for this frame."""
        period = self.frames_per_draw
        return frame_number - (frame_number % period if period else frame_number) * self.repeat


Channel = ChannelSchedule | ChannelSpec | Paths | str | os.PathLike


def _draws(frame: FrameConfig, schedule: ChannelSchedule) -> _blocks.draw_schedule:
    spec, rate = schedule.spec, frame.sample_rate
    first = spec.paths(frame)
    seconds = 0.0  # from one draw to the next
    if isinstance(first, Trace):
        if not schedule.repeat:
            return _blocks.draw_schedule(first.cue.at_rate(rate))
        if not (seconds := schedule.frames_per_draw * frame.frame_samples / rate):
            warn_once(
                "every frame meets the trace's first snapshot: let time run on, or set the frames "
                "per draw"
            )

    def draw(number: int) -> list[tuple[complex, float, float, float]]:
        paths = spec.paths(frame, number) if spec.is_random else first
        paths = paths.after(number * seconds) if seconds else paths
        return list(zip(*paths.in_samples(rate), strict=True))

    return _blocks.draw_schedule(draw, schedule.frames_per_draw, schedule.repeat)


class dd_channel(_blocks.dd_channel):
    """Paths with fractional delay and Doppler, then Gaussian noise of variance 10^(-snr_db/10).

    Frames start at packet_len tags; a stream without any counts as frames back to back. Each
    frame's paths leave as its true_paths tag and on the port paths: see paths_from_pmt(). A trace
    plays from the first sample on.

    seed is that of the noise, by default the channel's. time_zero counts the samples from a
    frame's start to the paths' time zero, by default the first symbol after the prefix.
    """

    def __init__(
        self,
        frame: FrameConfig,
        channel: Channel = "awgn",
        snr_db: float = math.inf,
        seed: int | None = None,
        time_zero: float | None = None,
    ) -> None:
        schedule = ChannelSchedule.of(channel)
        seed = schedule.spec.seed if seed is None else seed
        require_integer("the seed", seed, 0, 2**64 - 1)
        if time_zero is None:
            time_zero = (frame.prefix + frame.span) * frame.sps
        draws = _draws(frame, schedule)
        super().__init__(draws, frame.sample_rate, time_zero, frame.frame_samples, snr_db, seed)
        self._frame = frame
        self._schedule = schedule

    def set_channel(self, channel: Channel) -> None:
        """Takes effect with the next frame."""
        schedule = ChannelSchedule.of(channel)
        self.set_schedule(_draws(self._frame, schedule))
        self._schedule = schedule

    def set_doppler(self, doppler_hz: float) -> None:
        """Sets a profile's maximum Doppler from the next frame on. Explicit paths keep theirs."""
        spec = replace(self._schedule.spec, doppler=doppler_hz)
        self.set_channel(replace(self._schedule, spec=spec))
