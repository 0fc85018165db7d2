# SPDX-License-Identifier: GPL-3.0-or-later
"""The chain's kernels burst by burst, so that a seed fixes the outcome and the feedback's delay."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np

from ..maths import ChannelSpec, Paths, Trace
from ..maths.frame import require_integer
from ..modem import Loopback
from ..modem.counts import receiver_figures, sender_figures
from .report import Report
from .runner import next_pdu
from .transfer import Reassembler, Splitter


class LockstepLink(nullcontext):
    """Bursts back to back through a Loopback, while the channel's time runs on."""

    def __init__(
        self,
        modem: Loopback,
        deliver: Callable[[bytes], object],
        channel: ChannelSpec,
        snr_db: float,
        frames_per_draw: int = 0,
    ) -> None:
        super().__init__()
        require_integer("the frames per draw", frames_per_draw, 0, 2**62)
        self._modem, self._deliver, self._channel, self._snr_db = modem, deliver, channel, snr_db
        self._draw, self._paths = 0, channel.paths(modem.air.frame)
        frames_per_draw = 0 if isinstance(self._paths, Trace) else frames_per_draw
        # A new draw can begin only with a burst.
        self._most_frames = int(bool(frames_per_draw) and not modem.sender.settings.retries)
        self._frames_per_draw = frames_per_draw or 2**62
        self._seeds = np.random.default_rng(channel.seed)
        self._drawn_at = self._frames = 0
        modem.air.check_paths(self._paths)

    def _paths_at(self, sample: int) -> Paths:
        frame, draw = self._modem.air.frame, self._frames // self._frames_per_draw
        if draw != self._draw:
            self._draw, self._drawn_at, self._paths = draw, sample, self._channel.paths(frame, draw)
        self._frames = self._modem.sender.frames
        return self._paths.after((sample - self._drawn_at) / frame.sample_rate)

    def send_file(self, source: Splitter) -> None:
        channel = self._paths_at, self._snr_db, self._seeds, self._most_frames
        for pdu in self._modem.stream_over(partial(next_pdu, source), *channel):
            self._deliver(pdu)

    def report(self, target: Reassembler) -> Report:
        modem, frame = self._modem, self._modem.air.frame
        figures = receiver_figures(modem.air, modem.detector.statistics, modem.receiver.counts())
        sent = sender_figures(modem.sender)
        frames, airtime = sent.pop("data_frames"), modem.samples / frame.sample_rate
        extra = {key: figures[key] for key in ("closed_loop_frames", "payload_bytes", "faults")}
        extra |= sent
        return Report(
            target, frames, figures["frames_ok"], figures["evm_db"], airtime, frame.bandwidth, extra
        )
