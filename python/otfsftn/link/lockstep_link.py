# SPDX-License-Identifier: GPL-3.0-or-later
"""The chain's kernels burst by burst, so that a seed fixes the outcome and the feedback's delay."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from ..maths import ChannelSpec
from ..maths.frame import require_integer
from ..modem import Loopback
from ..modem.counts import receiver_figures
from .report import Report
from .runner import pdu_size
from .transfer import Reassembler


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
        self._frames_per_draw = frames_per_draw or 2**62
        self._seeds = np.random.default_rng(channel.seed)
        self._draw, self._paths = 0, channel.paths(modem.air.frame)
        modem.air.check_paths(self._paths)

    def _prepare(self) -> int:
        air = self._modem.air
        draw, age = divmod(self._modem.sender.bursts, self._frames_per_draw)
        if draw != self._draw:
            self._draw, self._paths = draw, self._channel.paths(air.frame, draw)
        return self._modem.prepare(self._paths.after(age * air.burst_seconds), self._snr_db)

    def room(self, least: int) -> int:
        """It also sets the next burst's channel, so call it before each send()."""
        return pdu_size(self._prepare(), least)

    def send(self, pdu: bytes) -> None:
        self._modem.sender.load(pdu)
        while True:
            heard = self._modem.carry(None, int(self._seeds.integers(2**63)))
            if heard and heard.pdu is not None:
                self._deliver(heard.pdu)
            if self._modem.sender.idle:
                return
            self._prepare()

    def report(self, target: Reassembler) -> Report:
        modem, air, frames = self._modem, self._modem.air, self._modem.sender.bursts
        figures = receiver_figures(air, modem.detector.statistics, modem.receiver.counts())
        extra = {key: figures[key] for key in ("closed_loop_frames", "payload_bytes")}
        airtime, bandwidth = frames * air.burst_seconds, air.frame.bandwidth
        return Report(
            target, frames, figures["frames_ok"], figures["evm_db"], airtime, bandwidth, extra
        )
